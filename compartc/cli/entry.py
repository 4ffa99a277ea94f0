"""The `compartc` command: its exit status, and errors and warnings without tracebacks."""

import argparse
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

from compartc.cli import build, compare, explain, explore, export, infer, simulate
from compartc.cli.options import report, say
from compartc.common.errors import CompartcError, CompartcWarning, suggest
from compartc.common.version import VERSION


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="compartc", description="Compile, simulate and fit compartment models.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"compartc {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for group in (build, simulate, explore, infer, compare, explain, export):
        group.add_commands(commands)
    words = list(sys.argv[1:] if argv is None else argv)
    if words and not words[0].startswith("-") and words[0] not in commands.choices:
        parser.error(f"unknown command '{words[0]}'; {suggest(words[0], commands.choices)}")
    arguments = parser.parse_args(words)

    os.environ.setdefault("MPLBACKEND", "Agg")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a half-written file is removed
    with warnings.catch_warnings():
        warnings.simplefilter("default", CompartcWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        return _run(arguments)


def _run(arguments: argparse.Namespace) -> int:
    try:
        status = arguments.run(arguments) or 0
        sys.stdout.flush()
        return status
    except CompartcError as error:
        report(error)
    except KeyboardInterrupt:
        say("interrupted")
        # Python takes a Ctrl-C within a library's exec for unhandled, and would end by the signal. This clears it.
        eval("0")
        return 130
    except MemoryError:
        say("error: out of memory; use fewer runs, particles or strata")
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # as when the output goes to `head`
            say(f"error: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""))
        if sys.__stdout__ and sys.stdout is sys.__stdout__:  # or Python would try the same write again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.__stdout__.fileno())
        return 0 if isinstance(error, BrokenPipeError) else 1
    return 1
