"""Times compartc beside its peers, and prints the ratios and their targets as Markdown."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import scaling
import waiting
from against_release import GAINS, gain_rows
from block_filter import block_filter_rows
from compartc.common.version import VERSION
from compartc.native.target import choose_target
from equations import ODE_CONTESTS, ode_rows
from explorer import explorer_rows
from fitting import FITTING, fitting_rows
from gradients import unknowns_rows
from large_posteriors import LARGE, large_rows, peer_rows
from machine import keep_to_two_cores, processor_name
from pairing import pairing_rows
from processes import has_pomp
from report import Row, markdown
from reporting import delay_rows
from sampling import SAMPLED, sampling_rows
from speed import CONTESTS, NARROW_VECTORS, POMP, speed_rows
from workloads import repeats_for

Benchmarks = dict[str, Callable[[], Iterable[Row]]]


def speed_benchmarks(
    quick: bool, peers_python: Path | None, has_avx512: bool, published: Path | None, saved: Path | None
) -> Benchmarks:
    contests: Benchmarks = {name: partial(speed_rows, name, quick, peers_python, has_avx512) for name in CONTESTS}
    contests |= {name: partial(ode_rows, name, quick, peers_python) for name in ODE_CONTESTS}
    contests |= {name: partial(gain_rows, name, quick, published) for name in GAINS}
    contests |= {name: partial(fitting_rows, name, quick, published) for name in FITTING}
    contests |= {name: partial(sampling_rows, name, quick, peers_python, published) for name in SAMPLED}
    contests |= {name: partial(large_rows, name, quick, peers_python, published, saved) for name in LARGE}
    contests["block-filter"] = partial(block_filter_rows, quick, published)
    contests["explorer"] = partial(explorer_rows, quick)
    contests["written"] = partial(waiting.written_out, 20 if quick else 500)
    repeats = repeats_for(quick)
    return contests | {"rebuild": partial(waiting.rebuild, repeats), "command": partial(waiting.command, repeats)}


def scaling_benchmarks(
    quick: bool, peers_python: Path | None, published: Path | None, saved: Path | None
) -> Benchmarks:
    growths: Benchmarks = {name: partial(scaling.growth_rows, name, quick) for name in scaling.GROWTHS}
    others = {"memory": scaling.memory, "build": scaling.build, "table": scaling.long_table, "delay": delay_rows}
    others["pairing"] = pairing_rows
    growths["gradient-unknowns"] = partial(unknowns_rows, quick, published)
    growths["large-peers"] = partial(peer_rows, quick, peers_python, published, saved)
    return {name: partial(rows, quick) for name, rows in others.items()} | growths


def read_arguments() -> argparse.Namespace:
    names = [*speed_benchmarks(False, None, False, None, None), *scaling_benchmarks(False, None, None, None)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", type=lambda text: text.split(","), default=names, metavar="NAME,...", help=", ".join(names)
    )
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the benchmarks themselves")
    parser.add_argument(
        "--peers-python",
        type=lambda text: Path(text).absolute(),  # not resolved: the link is what picks the environment
        metavar="PATH",
        help="a Python that has the peers; by default they are installed in benchmarks/.peers",
    )
    parser.add_argument(
        "--published",
        type=lambda text: Path(text).absolute(),
        metavar="DIR",
        help="a folder of published models and their data; the rows that need it are skipped without it",
    )
    parser.add_argument(
        "--saved-peers",
        type=lambda text: Path(text).absolute(),
        metavar="DIR",
        help="a folder in which the peers' results on the large posteriors are kept, to be used again",
    )
    arguments = parser.parse_args()
    if arguments.published and not arguments.published.is_dir():
        parser.error(f"there is no folder {arguments.published}")
    if unknown := [name for name in arguments.only if name not in names]:
        parser.error(f"no rows are named '{unknown[0]}'; choose from {', '.join(names)}")
    if arguments.peers_python and not arguments.peers_python.is_file():
        parser.error(f"there is no Python at {arguments.peers_python}")
    return arguments


def print_table(first: str, second: str, benchmarks: Benchmarks, only: list[str]) -> list[Row]:
    rows: list[Row] = []
    for name, benchmark in benchmarks.items():
        if name in only:
            print(f"running {name}", file=sys.stderr)
            rows += benchmark()
    if rows:
        print(f"\n{markdown(first, second, rows)}", flush=True)
    return rows


def main() -> int:
    arguments, cores, vectors = read_arguments(), keep_to_two_cores(), choose_target().name
    print(f"compartc {VERSION} on {processor_name()}, with {vectors} vectors; cores in use: {cores}.")
    if vectors != "avx512":
        print(f"Without AVX-512 each target but those of ode and against 0.1.0 is {NARROW_VECTORS} of the full one.")
    if arguments.quick:
        print("These are the sizes of --quick, to which the targets do not apply.")
    if any(POMP in CONTESTS[name][1] for name in arguments.only if name in CONTESTS) and not has_pomp():
        print("pomp's rows are skipped: no R with pomp was found.")

    # A cache of its own: no build is found ready, and the user's cache is not filled with edited models.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        os.environ["COMPARTC_CACHE"] = cache
        folders = arguments.published, arguments.saved_peers
        speed = speed_benchmarks(arguments.quick, arguments.peers_python, vectors == "avx512", *folders)
        rows = print_table("compartc", "the other", speed, arguments.only)
        others = scaling_benchmarks(arguments.quick, arguments.peers_python, *folders)
        rows += print_table("first", "second", others, arguments.only)

    faults = [f"error: {row.description}: {text}" for row in rows for text in row.disagreements]
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
