"""What a release promises: its names, arguments and options stay, and its saved results open.

`promised.json` may only grow. After adding a public name or option, run this file to record it.
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import pytest

import abm
import meanfield
import validation
from validation.cli.arguments import _COMMANDS

HERE = Path(__file__).parent
RECORD = HERE / "promised.json"
API_PAGE = (HERE.parent / "docs" / "python-api.md").read_text(encoding="utf-8")
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (meanfield, abm, validation)
    for name in package.__all__
}
SAVED = sorted((HERE / "saved").glob("format-*/*.zip"))


def arguments(function):
    """As "name" if required, "name=" if optional, and with a "*" in front if keyword-only."""
    return [
        "*" * (item.kind in (item.KEYWORD_ONLY, item.VAR_KEYWORD))
        + item.name
        + "=" * (item.default is not item.empty or item.kind == item.VAR_KEYWORD)
        for item in inspect.signature(function).parameters.values()
        if not item.name.startswith("_")
    ]


def surface():
    found = {f"epinash {name}": flags.split() for name, (_, flags) in _COMMANDS.items()}
    for name, thing in PUBLIC.items():
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        found[name] = [] if is_error else arguments(thing)
        row = re.search(rf"^\| `{thing.__name__}` \| ((?:`\w+`(?:, )?)+) \|$", API_PAGE, re.M)
        for member in ["to_frame", "plot", *re.findall(r"\w+", row[1] if row else "")]:
            if hasattr(thing, member):
                value = getattr(thing, member)
                found[f"{name}.{member}"] = arguments(value) if callable(value) else []
    return found


def as_recorded(promised, present):
    """An argument that has become optional keeps its entry, since the record only grows."""
    return [name[:-1] if name[-1] == "=" and name[:-1] in promised else name for name in present]


def breaks(promised, present):
    """The promised arguments or options that a caller can no longer give as before."""
    present = as_recorded(promised, present)
    positional = [name for name in promised if name[0] not in "*-"]
    moved = [name for name, now in zip(positional, present, strict=False) if name != now]
    required = [name for name in present if name[0] != "-" and not name.endswith("=")]
    return moved + sorted((set(promised) - set(present)) | (set(required) - set(promised)))


@pytest.mark.parametrize(
    ("present", "broken"),
    [
        (["n", "seed=", "*jobs=", "*more="], False),
        (["n", "more=", "seed=", "*jobs="], True),
        (["n", "seed="], True),
        (["n=", "seed=", "*jobs="], False),
        (["n", "seed", "*jobs="], True),
        (["n", "seed=", "*jobs=", "*more"], True),
    ],
)
def test_only_an_optional_argument_at_the_end_is_no_break(present, broken):
    assert bool(breaks(["n", "seed=", "*jobs="], present)) == broken


def test_every_promise_is_kept_and_recorded():
    promised = {name: text.split() for name, text in json.loads(RECORD.read_bytes()).items()}
    present = surface()
    assert promised.keys() - present.keys() == set()
    assert {
        name: lost for name in promised if (lost := breaks(promised[name], present[name]))
    } == {}
    recorded = {name: as_recorded(promised.get(name, ()), now) for name, now in present.items()}
    assert recorded == promised, "Run tests/test_promises.py to record what is new."


def test_the_manual_names_everything_public():
    names = [name.partition(".")[2] for name in PUBLIC]
    assert [name for name in names if not re.search(rf"[`.]{name}[`(]", API_PAGE)] == []


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_saved_results_of_every_format_open_whole(path):
    result = validation.load(path)
    assert type(result).__name__ == path.stem
    assert all(hasattr(result, field.name) for field in dataclasses.fields(result))
    assert result.to_frame().to_csv().splitlines()[:4] == (
        path.with_suffix(".csv").read_text(encoding="utf-8").splitlines()
    )
    assert result.plot().get_xlabel()
    assert repr(result)


if __name__ == "__main__":
    old = json.loads(RECORD.read_bytes()) if RECORD.exists() else {}
    new = surface()
    lost = [name for name in old if name not in new or breaks(old[name].split(), new[name])]
    if lost:
        raise SystemExit(f"These promises are broken: {', '.join(lost)}")
    record = {name: " ".join(as_recorded(old.get(name, "").split(), new[name])) for name in new}
    RECORD.write_text(json.dumps(record, indent=1) + "\n")
