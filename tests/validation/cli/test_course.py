import json
import tomllib
from pathlib import Path

import nbformat

from validation.cli import course

ROOT = Path(__file__).parents[3]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def test_the_students_copy_has_every_exercise_and_nothing_of_the_solutions(epinash, tmp_path):
    status, output, _ = epinash("course", "--out", tmp_path / "class", "--json")
    assert (status, len(output["files"])) == (0, len(NOTEBOOKS) + 1)
    assert epinash("course", "--out", tmp_path / "mine", "--solutions")[0] == 0
    listing = (tmp_path / "class" / "README.md").read_text(encoding="utf-8")
    for path in NOTEBOOKS:
        whole, copy = (nbformat.read(tmp_path / one / path.name, 4) for one in ("mine", "class"))
        assert len(whole.cells) == len(nbformat.read(path, 4).cells)
        assert not any("](../" in cell.source for cell in whole.cells)
        nbformat.validate(copy)
        lesson, _, solutions = "\n\n".join(c.source for c in whole.cells).partition("## Solutions")
        assert "## Exercises" in lesson, path.name
        assert solutions.strip(), path.name
        assert "\n\n".join(cell.source for cell in copy.cells).strip() == lesson.strip()
        assert copy.cells[:-2] == whole.cells[: len(copy.cells) - 2]
        assert (copy.cells[-1].source, copy.cells[-1].outputs) == ("", [])
        assert f"({path.name})" in listing


def test_a_students_work_is_not_replaced_unasked(epinash, tmp_path):
    assert epinash("course", "--out", tmp_path)[0] == epinash("course", "--out", tmp_path)[0] == 0
    worked = tmp_path / NOTEBOOKS[1].name
    worked.write_text("my answers")
    status, _, errors = epinash("course", "--out", tmp_path, "--solutions")
    assert (status, "--overwrite" in errors, worked.read_text()) == (2, True, "my answers")
    assert epinash("course", "--out", tmp_path, "--solutions", "--overwrite")[0] == 0
    assert json.loads(worked.read_bytes()) == json.loads(NOTEBOOKS[1].read_bytes())


def test_a_folder_that_will_not_do_is_refused(epinash, tmp_path):
    (tmp_path / "file").touch()
    for words in ([], ["--out", tmp_path / "file"], ["--out", ROOT / "notebooks"]):
        assert epinash("course", *words)[0] == 2


def test_the_wheel_holds_the_notebooks_where_the_command_looks(tmp_path, monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    placed = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]["notebooks"]
    (folder := tmp_path.resolve() / placed).mkdir(parents=True)
    (folder / NOTEBOOKS[0].name).touch()
    monkeypatch.setattr(course, "__file__", str(tmp_path / "validation" / "cli" / "course.py"))
    assert course.course_folder() == folder
