"""How benchmarks print their results and store them: one CSV file each."""

import csv
from pathlib import Path

FOLDER = Path(__file__).parent / "results"


def save(name, rows):
    """Write rows, each a dict, to a CSV file. Numbers keep five digits."""
    FOLDER.mkdir(exist_ok=True)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with (FOLDER / f"{name}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({key: _short(value) for key, value in row.items()})


def show(rows):
    """Print rows, each a dict, as they arrive. Return them in a list."""
    shown = []
    for row in rows:
        layouts = [
            "<28" if isinstance(value, str) else f">{max(len(key), 9)}"
            for key, value in row.items()
        ]
        if not shown or row.keys() != shown[-1].keys():
            print("\n" + "  ".join(map(format, row, layouts)))
        print("  ".join(map(format, map(_short, row.values()), layouts)), flush=True)
        shown.append(row)
    return shown


def _short(value):
    return f"{value:.5g}" if isinstance(value, float) else value
