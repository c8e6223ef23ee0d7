"""Fit times beside each peer's, on the same data and grid.

Usage: python -m benchmarks.speed [CASE ...] [--tables FOLDER] [--table NAME ...]

A case is one of those that --help lists, or a group: "everyday" for the grids that
people tune most, or "smoothers" for ridge and kernel paths. The default is all. Each
case stops with an error unless the candidates' results agree with the peer's.
"""

import argparse
from pathlib import Path

from . import speed_everyday, speed_smoothers, speed_solver
from .grids import GRIDS

GROUPS = {
    "everyday": list(GRIDS),
    "smoothers": list(speed_smoothers.CASES),
    "solver": ["solver"],
}
CASES = [name for names in GROUPS.values() for name in names]


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument(
        "--ours-only", action="store_true", help="skip the smoothers' peers"
    )
    everyday = parser.add_argument_group("everyday grids")
    everyday.add_argument(
        "--tables", metavar="FOLDER", help="CSV files; without them, synthetic data"
    )
    everyday.add_argument(
        "--table",
        metavar="NAME",
        nargs="+",
        help="tables of that folder, in place of each grid's own",
    )
    everyday.add_argument(
        "--jobs", type=int, nargs="+", default=[1, 2], help="n_jobs, on both sides"
    )
    everyday.add_argument(
        "--output",
        type=Path,
        default=Path(__file__).parent / "results" / "speed.csv",
        help="the CSV file whose rows for these cases are renewed",
    )
    arguments = parser.parse_args()
    for name in arguments.cases:
        if name not in CASES and name not in GROUPS:
            parser.error(f"{name} is not a case. Choose from {', '.join(CASES)}.")
    if arguments.table and not arguments.tables:
        parser.error("--table needs --tables, the folder that holds it.")
    return arguments


def main():
    arguments = parse_arguments()
    chosen = []
    for name in arguments.cases or GROUPS:
        chosen += GROUPS.get(name, [name])
    grids = [name for name in chosen if name in GRIDS]
    smoothers = [name for name in chosen if name in speed_smoothers.CASES]
    if grids:
        speed_everyday.run(
            grids, arguments.tables, arguments.table, arguments.jobs, arguments.output
        )
    if smoothers:
        speed_smoothers.run(smoothers, arguments.ours_only)
    if "solver" in chosen:
        speed_solver.run()


if __name__ == "__main__":
    main()
