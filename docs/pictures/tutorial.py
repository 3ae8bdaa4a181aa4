"""The top of the tutorial's report, as Chromium shows it."""

import os
import re
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import meanfield
import validation

FLAGS = (
    "--headless --disable-gpu --disable-quic --disable-background-networking --disable-sync "
    "--disable-component-update --no-first-run --hide-scrollbars --window-size=980,1000"
)


def draw(folder: Path) -> Image.Image:
    page = (Path(__file__).parents[1] / "tutorial.md").read_text(encoding="utf-8")
    scenario, picture = folder / "paper.toml", folder / "top.png"
    scenario.write_text(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0], encoding="utf-8")
    equilibrium = meanfield.solve(meanfield.load(scenario))
    validation.validate(equilibrium, jobs=1, out=folder / "study")
    flags = [*FLAGS.split(), f"--user-data-dir={folder / 'profile'}", f"--screenshot={picture}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    report = (folder / "study" / "report.html").as_uri()
    subprocess.run(["chromium", *flags, report], check=True, capture_output=True)
    return Image.open(picture).convert("RGB").quantize(32, Image.Quantize.MAXCOVERAGE)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        draw(Path(name)).save(Path(__file__).with_suffix(".png"), optimize=True)
