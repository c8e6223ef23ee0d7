"""The benchmarks' stored output, from which the manual draws its charts."""

import csv
from pathlib import Path

FOLDER = Path(__file__).parent / "results"


def save(name, rows):
    """Write rows, each a dict, to a CSV file. Numbers keep five digits."""
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"{name}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({key: _short(value) for key, value in row.items()})


def _short(value):
    return f"{value:.5g}" if isinstance(value, float) else value
