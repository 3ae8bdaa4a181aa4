from dataclasses import replace
from html.parser import HTMLParser

import pytest

import meanfield
import validation


class Parsed(HTMLParser):
    """A page's tags, addresses and text, and the text and commands of each of its sections."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text, self.sections, self.commands = [], [], "", {}, {}
        self._section, self._in_command = None, False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        self._in_command = ("class", "command") in attributes
        if tag == "section":
            self._section = dict(attributes)["id"]

    def handle_endtag(self, tag):
        self._section, self._in_command = None if tag == "section" else self._section, False

    def handle_data(self, data):
        self.text += data
        self.sections[self._section] = self.sections.get(self._section, "") + data
        if self._in_command:
            self.commands.setdefault(self._section, []).append(data)


@pytest.fixture(scope="session")
def parsed():
    return Parsed


@pytest.fixture(scope="session")
def saved_study(guessing, tmp_path_factory):
    """By verdict, a study and its folder. Each is made once, when it is first asked for."""
    some_ill = replace(guessing.game, states={"health": {"S": 0.9, "I": 0.1}}, infected="I")
    wrong = meanfield.score(some_ill, lambda t: [0.9, 0.0])
    plans = {
        "pass": (guessing, {"sizes": [200, 800, 3200, 12_800, 51_200], "replicas": 200}),
        "fail": (wrong, {"sizes": [400, 3200], "replicas": 40}),
        "inconclusive": (guessing, {"sizes": [20, 80], "replicas": 10}),
    }
    made = {}

    def saved(verdict):
        if verdict not in made:
            folder, (policy, plan) = tmp_path_factory.mktemp(verdict), plans[verdict]
            study = validation.validate(policy, **plan, engine="compiled", jobs=1, out=folder)
            assert study.verdict == verdict
            made[verdict] = study, folder
        return made[verdict]

    return saved
