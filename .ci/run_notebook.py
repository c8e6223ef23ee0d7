"""Execute a notebook in a fresh kernel, and fail if any cell does.

Build the documentation first, since that generates the default notebook::

    python -m sphinx -W --keep-going -b html doc doc/_build/html
    python .ci/run_notebook.py
"""

import argparse
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

DEFAULT = Path(__file__).parents[1] / "doc" / "gallery" / "plot_3_competition.ipynb"
SECONDS_PER_CELL = 120


def run(path: Path) -> int:
    """Run the notebook in an empty folder, and count the cells that ran."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            notebook,
            kernel_name="python3",
            timeout=SECONDS_PER_CELL,
            force_raise_errors=True,
        )
        client.execute(cwd=folder)
    return client.code_cells_executed


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("notebook", nargs="?", type=Path, default=DEFAULT)
    path = parser.parse_args().notebook
    if not path.is_file():
        parser.error(f"{path} does not exist. Build the documentation first.")
    if not (count := run(path)):
        parser.error(f"{path} has no code cells.")
    print(f"{path.name}: {count} code cells ran without error")


if __name__ == "__main__":
    main()
