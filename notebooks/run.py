"""Run the notebooks from top to bottom, and fail on any error or warning."""

import argparse
import base64
import io
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from PIL import Image

PRELUDE = """
import warnings
warnings.simplefilter("error")
warnings.filterwarnings("ignore", ".*do_shutdown")  # the kernel complains of itself
%config InlineBackend.rc = {"figure.dpi": 90}
"""
SECONDS_A_CELL = 900
WIDGET = "application/vnd.jupyter.widget-view+json"
PROGRESS_BAR = re.compile(r"\r[^\r\n]*|\x1b\[A")


class ComplaintError(Exception):
    """A cell wrote to standard error."""


def executed(path: Path) -> NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PRELUDE))
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            timeout=SECONDS_A_CELL,
            record_timing=False,
            resources={"metadata": {"path": folder}},
            extra_arguments=["--log-level=ERROR"],
        ).execute()
    del notebook.cells[0]
    notebook.metadata.pop("widgets", None)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(cells, start=1):
        tidy(cell, number)
    return notebook


def tidy(cell: NotebookNode, number: int) -> None:
    """Number the cell, drop its progress bars and shrink its figures."""
    errors = "".join(out.text for out in cell.outputs if out.get("name") == "stderr")
    if complaint := PROGRESS_BAR.sub("", errors).strip():
        raise ComplaintError(f"Cell {number} wrote to standard error:\n{complaint}")
    kept: list[NotebookNode] = []
    for out in cell.outputs:
        if kept and out.get("name") == kept[-1].get("name") == "stdout":
            kept[-1].text += out.text
        elif out.get("name") != "stderr" and WIDGET not in out.get("data", {}):
            kept.append(out)
    cell.outputs = kept
    for part in (cell, *cell.outputs):
        if "execution_count" in part:
            part.execution_count = number
        if png := part.get("data", {}).get("image/png"):
            part.data["image/png"] = with_palette(png)


def with_palette(png: str) -> str:
    """The same figure in 256 colours, which takes a third of the space."""
    image, file = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    parser.add_argument("--update", action="store_true", help="save the new outputs")
    options = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # under another backend, no figure would be kept
    paths, failed = options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")), 0
    for path in paths:
        start = time.monotonic()
        try:
            notebook = executed(path)
        except (CellExecutionError, CellTimeoutError, DeadKernelError, ComplaintError) as error:
            print(f"{path.name} failed\n{error}", flush=True)
            failed += 1
            continue
        if options.update:
            nbformat.write(notebook, path)
        print(f"{path.name} ran in {time.monotonic() - start:.0f} s", flush=True)
    print(f"notebooks: {len(paths) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
