"""The report in headless Chromium: on a phone, on a desktop, and printed on A4."""

import base64
import re
import subprocess

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("verdict", ["pass", "fail", "inconclusive"]),
]

A4 = {("594", "841"), ("595", "841"), ("595", "842")}  # in points, as Chromium rounds them
# Whatever lies past the window, or is cut off or scrolled within a box of its own.
HIDDEN = """
return [...document.body.querySelectorAll('*')].filter(x => {
    const cuts = getComputedStyle(x).overflowX != 'visible' && !x.closest('svg');
    const box = x.getBoundingClientRect();
    return box.right > innerWidth + 1 || box.left < 0 || cuts && x.scrollWidth > x.clientWidth + 1;
}).map(x => x.outerHTML.slice(0, 120))
"""


def opened(browser, folder, width):
    metrics = {"width": width, "height": 844, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get((folder / "report.html").as_uri())


def smallest_text(source, shown_width):
    """In pixels on the screen."""
    svg = base64.b64decode(source.partition(",")[2]).decode()
    width = float(re.search(r'viewBox="0 0 ([\d.]+)', svg)[1])
    return min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg))) * shown_width / width


@pytest.mark.parametrize("width", [390, 1280])
def test_nothing_is_hidden_or_too_small_to_read(browser, saved_study, verdict, width):
    opened(browser, saved_study(verdict)[1], width)
    assert browser.execute_script(HIDDEN) == []
    images = browser.execute_script(
        "return [...document.images].map(x => [x.src, x.width, x.naturalWidth, x.alt])"
    )
    assert len(images) >= 5
    assert all(natural and alt for _, _, natural, alt in images)
    assert min(smallest_text(source, shown) for source, shown, _, _ in images) >= 9.5
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_a4_has_the_largest_size_the_upper_bound_and_the_game(
    browser, saved_study, verdict, tmp_path
):
    study, folder = saved_study(verdict)
    opened(browser, folder, 1280)
    printed = browser.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})
    (tmp_path / "report.pdf").write_bytes(base64.b64decode(printed["data"]))
    cells = browser.execute_script(
        "return [...document.querySelectorAll('.table td')].map(x => x.textContent)"
    )
    words = subprocess.check_output(["pdftotext", "-bbox", tmp_path / "report.pdf", "-"]).decode()
    assert set(re.findall(r'page width="(\d+)\.\d+" height="(\d+)', words)) <= A4
    # Nothing reaches into the margin of 15 mm, and the page was not shrunk to make it so.
    assert max(map(float, re.findall(r'xMax="([\d.]+)"', words))) < 595 - 40
    top, bottom = re.search(
        r'yMin="([\d.]+)" xMax="[\d.]+" yMax="([\d.]+)">agents<', words
    ).groups()
    assert float(bottom) - float(top) > 9.5
    text = " ".join(re.findall(r">([^<]*)</word>", words))
    assert [cell for cell in cells if cell[0].isdigit() and cell.split()[-1] not in text] == []
    for wanted in (f"N = {study.sizes[-1]:,}", "upper bound", "The game", "horizon", "[rewards]"):
        assert wanted in text
