"""The command that copies the course's notebooks into a folder, for students or for a teacher."""

import json
import re
from pathlib import Path
from typing import Any

from meanfield import InputError

_SOLUTIONS = re.compile(r"^#+ Solutions\b", re.MULTILINE)
_LINK_OUT = re.compile(r'\[([^\[\]"]*)\]\(\.\./([^)"]*)\)')  # which would lead nowhere in a copy
_HOW_TO_RUN = """## Run them

Install JupyterLab in the environment that holds epinash, and start it in this folder:

```sh
pip install jupyterlab
jupyter lab
```

The first run is the slowest, because it compiles the engines.
"""


def course_folder() -> Path:
    """A wheel holds the notebooks within the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "notebooks", package.parent / "notebooks"):
        if any(folder.glob("01-*.ipynb")):
            return folder
    raise InputError("This installation lacks the notebooks. Install epinash again.")


def copy_course(out: str | None, *, solutions: bool, overwrite: bool) -> list[Path]:
    """Write the notebooks and their list. A file that was changed there is not replaced unasked."""
    if not out:
        raise InputError("Say where the notebooks should go, as in --out course.")
    source, folder = course_folder(), Path(out).expanduser()
    if folder.resolve() == source:
        raise InputError(f"{out} holds the course itself. Choose another folder with --out.")
    listing = (source / "README.md").read_text(encoding="utf-8").partition("\n## ")[0]
    texts = {folder / "README.md": f"{listing}\n{_HOW_TO_RUN}"}
    for path in sorted(source.glob("*.ipynb")):
        text = _LINK_OUT.sub(r"\1 (\2)", path.read_text(encoding="utf-8"))
        texts[folder / path.name] = text if solutions else without_solutions(text)
    contents = {path: text.encode() for path, text in texts.items()}
    try:
        changed = [p.name for p, new in contents.items() if p.exists() and p.read_bytes() != new]
        if changed and not overwrite:
            raise InputError(
                f"{out} already holds another {changed[0]}, which may be somebody's work. Choose "
                "another folder, or pass --overwrite."
            )
        folder.mkdir(parents=True, exist_ok=True)
        for path, new in contents.items():
            path.write_bytes(new)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another.") from None
    return list(contents)


def without_solutions(text: str) -> str:
    """A notebook up to its heading "Solutions", and then an empty cell to work in."""
    notebook, cells = json.loads(text), list[dict[str, Any]]()
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown" and (heading := _SOLUTIONS.search(source)):
            if before := source[: heading.start()].rstrip():
                cells.append(cell | {"source": before.splitlines(keepends=True)})
            named = {"id": "your-answers"} if "id" in cell else {}
            empty: dict[str, Any] = {
                "execution_count": None,
                "metadata": {},
                "outputs": [],
                "source": [],
            }
            cells.append({"cell_type": "code", **named, **empty})
            break
        cells.append(cell)
    return json.dumps(notebook | {"cells": cells}, indent=1, ensure_ascii=False) + "\n"
