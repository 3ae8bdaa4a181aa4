"""The page as a user meets it: the real command, in headless Chromium."""

import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from selenium.common.exceptions import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import WebDriverWait

import meanfield

pytestmark = pytest.mark.slow

PATIENCE = 180


@contextmanager
def serving(folder, scenario, program=("-m", "validation")):
    command = [sys.executable, *program, "explore", scenario, "--no-browser"]
    with (
        open(folder / "stderr", "w") as errors,
        subprocess.Popen(
            [*command, "--port", "0"],
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            cwd=folder,
            # A shell's background job inherits deafness to Ctrl+C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as server,
    ):
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())
            assert url, (folder / "stderr").read_text()
            yield url[0]
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.kill()
    assert not re.search("warning|error|traceback", (folder / "stderr").read_text().lower())


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("explorer"), "sir-distancing") as url:
        yield url


@pytest.fixture(scope="module")
def endless_address(tmp_path_factory):
    """A run with so many steps, each of length 1, that no button has to beat it to its end."""
    folder, steps = tmp_path_factory.mktemp("endless"), 100_000
    game = meanfield.Game(
        parameters={"horizon": steps},
        states={"health": {"S": 0.5, "I": 0.5}},
        transitions=[meanfield.Transition("S", "I", 1 / steps)],
    )
    (folder / "endless.toml").write_text(game.to_toml(), encoding="utf-8")
    program = (
        "import sys, validation.cli as cli, validation.explorer.run as run; "
        f"run.FRAMES = {steps}; sys.exit(cli.main())"
    )
    with serving(folder, "endless.toml", ("-c", program)) as url:
        yield url


class Page:
    def __init__(self, browser, address):
        self.browser = browser
        browser.get(address)
        self.until(lambda: self.time() == 0)

    def until(self, condition):
        passing = (NoSuchElementException, StaleElementReferenceException)
        return WebDriverWait(self.browser, PATIENCE, 0.2, passing).until(lambda _: condition())

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def time(self):
        return float(self.find(".epinash-clock").get_attribute("textContent").split()[2])

    def peak(self):
        """The peak of the ODE and of the agents."""
        cells = self.browser.find_elements(By.XPATH, "//tr[td='peak']/td")
        return [cell.get_attribute("textContent") for cell in cells[1:]] or [None, None]

    def curve(self):
        script = """const image = arguments[0], canvas = document.createElement("canvas");
            if (!image.complete || !image.naturalWidth) return null;
            canvas.width = image.naturalWidth, canvas.height = image.naturalHeight;
            canvas.getContext("2d").drawImage(image, 0, 0);
            return canvas.toDataURL();"""
        return self.until(lambda: self.browser.execute_script(script, self.find(".epinash-curves")))

    def button(self, label):
        path = f"//button[normalize-space()='{label}' and not(@disabled)]"
        return self.browser.find_element(By.XPATH, path)

    def press(self, label):
        self.until(lambda: self.button(label).click() or True)

    def play_past(self, time):
        self.press("▶")
        self.until(lambda: self.time() > time)

    def type(self, name, text, last=Keys.ENTER):
        box = self.find(f".epinash-entry-{name} input[type=text]")
        box.send_keys(Keys.CONTROL, "a")
        box.send_keys(text + last)

    def play_to_the_end(self):
        self.press("▶")
        self.until(lambda: self.time() == 100 and self.peak()[1] not in (None, "–"))


@pytest.fixture
def page(address, browser):
    return Page(browser, address)


def test_moving_a_slider_and_running_changes_the_curve(page):
    unplayed = page.curve()
    page.play_to_the_end()
    before, (ode_before, agents_before) = page.curve(), map(float, page.peak())
    assert before != unplayed

    thumb = page.find(".epinash-entry-beta [role=slider]")
    ActionChains(page.browser).drag_and_drop_by_offset(thumb, 90, 0).perform()
    page.until(lambda: page.time() == 0)
    assert float(page.find(".epinash-entry-beta input").get_attribute("value")) > 0.06
    page.play_to_the_end()
    ode_after, agents_after = map(float, page.peak())

    assert page.curve() != before
    assert ode_after > ode_before + 0.1
    assert agents_after > agents_before + 0.1


def test_pause_holds_the_run_and_reset_starts_it_again(endless_address, browser):
    page = Page(browser, endless_address)
    page.play_past(1)
    page.press("❚❚")
    page.until(lambda: page.button("Step"))  # which is offered only during a pause
    paused_at = page.time()
    for steps in range(1, 9):
        page.press("Step")
        page.until(lambda steps=steps: page.time() >= paused_at + steps)
    # One step may have been under way at the pause, and one not yet on the screen.
    assert page.time() <= paused_at + 8 + 2
    for _ in range(2):
        page.play_past(page.time() + 4)
        page.press("❚❚")
        page.press("Step")
    page.press("Reset")
    page.until(lambda: page.time() == 0)


@pytest.mark.parametrize(
    ("name", "bad", "message", "good"),
    [("mu", "-1", "must not be negative", "1/5"), ("N", "<b>many</b>", "<b>many</b>", "300")],
)
def test_a_bad_value_shows_a_message_and_leaves_the_page_alive(page, name, bad, message, good):
    page.type(name, bad)
    page.until(lambda: message in page.find(".epinash-message").text)
    assert message in page.find(f".epinash-entry-{name} [role=alert]").text
    assert page.find(f".epinash-entry-{name} input").get_attribute("aria-invalid") == "true"
    page.press("Step")
    page.until(lambda: page.time() == 1)

    page.type(name, good)
    page.until(lambda: page.time() == 0 and not page.find(".epinash-message").text)
    page.press("Step")
    page.until(lambda: page.time() == 1)


def test_a_change_during_play_leaves_a_new_run_at_rest(endless_address, browser):
    page = Page(browser, endless_address)
    page.play_past(0)
    page.type("seed", "7")
    page.until(lambda: page.time() == 0)
    page.press("Step")
    page.until(lambda: page.time() == 1)


def test_play_straight_after_typing_plays_the_new_game(page):
    before = float(page.peak()[0])
    page.type("beta", "0.06", last="")
    page.button("▶").click()
    page.until(lambda: float(page.peak()[0] or 0) > before + 0.1 and page.time() > 1)


def test_a_phone_opens_on_the_run_and_everything_has_a_name(page):
    browser = page.browser
    screen = {"width": 390, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    try:
        curves = page.until(lambda: (box := page.find(".epinash-curves").rect)["x"] < 20 and box)
        assert page.button("▶").rect["y"] < curves["y"] < 700 - curves["height"]
        assert page.find(".epinash-settings").rect["y"] > curves["y"]
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 390
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    sliders = browser.find_elements(By.CSS_SELECTOR, "[role=slider]")
    names = [slider.accessible_name for slider in sliders]
    assert names[:4] == ["speed", "N", "horizon", "i0"]
    assert all(names)
    images = browser.find_elements(By.CSS_SELECTOR, ".epinash img")
    assert [len(image.get_attribute("alt")) > 20 for image in images] == [True] * 3


def test_another_concept_is_shown_beside_the_kept_one(page):
    nash = float(page.peak()[0])
    page.find(".epinash-bar [role=slider]").send_keys(Keys.RIGHT)
    page.press("Keep")
    page.find(".v-select").click()
    choice = "//*[contains(@class, 'v-list-item') and normalize-space()='myopic']"
    page.until(lambda: page.browser.find_element(By.XPATH, choice)).click()
    page.until(lambda: float(page.peak()[0] or 0) > nash + 0.05)
    assert float(page.peak()[2]) == nash
    assert page.find(".epinash-kept").text == "The kept run had the concept nash."
    page.press("Step")
    assert page.until(page.time) == 2  # at the speed that was set before


def test_everything_comes_from_our_own_server(page, address):
    script = "return performance.getEntriesByType('resource').map(r => [r.name, r.responseStatus])"
    fetched = dict(page.browser.execute_script(script))
    assert len(fetched) > 3
    assert {url: s for url, s in fetched.items() if not url.startswith(address) or s >= 400} == {}
