"""`compartc explore`."""

import contextlib
import threading
import webbrowser

from compartc.api.model import load
from compartc.cli import options
from compartc.cli.options import Arguments, Commands, add_command, count, say
from compartc.cli.tables import table_argument


def add_commands(commands: Commands) -> None:
    parser = add_command(
        commands,
        "explore",
        "open a page with a slider for each parameter",
        _explore,
        example="compartc explore models/consett_sir.yaml --set Beta=15",
    )
    parser.add_argument(
        "model", metavar="MODEL", help="a model file, which the page follows, or a built package's folder"
    )
    parser.add_argument("--data", metavar="FILE", help="the table to draw and to fit; by default the model's")
    options.add_parameter_options(parser)
    parser.add_argument("--port", type=lambda text: count(text, 0), metavar="N", help="the port; by default a free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the address of the page")


def _explore(arguments: Arguments) -> None:
    given = {"params": options._layers(arguments), "covariates": options.covariates(arguments), "port": arguments.port}
    explorer = load(arguments.model).explore(table_argument(arguments.data), **given)
    with contextlib.closing(explorer), contextlib.suppress(KeyboardInterrupt):
        print(explorer.url, flush=True)
        say("Open this address in a browser on this machine. Ctrl-C stops the explorer.")
        if not arguments.no_browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(explorer.url,), daemon=True).start()
        explorer._server.wait()
