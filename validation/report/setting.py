"""What every report says of its game, and of how to repeat the work."""

from collections.abc import Mapping
from dataclasses import replace
from html import escape
from typing import Any

from meanfield.game import Game, equations
from meanfield.results.display import shown
from meanfield.scenarios import scenario, scenario_names
from validation.report.page import Page

_MOST_NAMED = 8
_LONGEST_OPEN = 120  # lines of a scenario that are shown, and so printed, unasked
_POLICIES = {
    "nash": "the Nash policy, in which each agent takes the others' behaviour as given",
    "internalised": "the internalised policy, in which each acts as if the crowd moved with it",
    "optimum": "the planner's policy, which serves the population as a whole",
    "myopic": "the myopic policy, which looks no further than the present",
    "regulated": "the Nash policy under the parameters that the regulator chose",
    "given": "a policy that was supplied from elsewhere",
}


def policy_in_words(concept: str) -> str:
    return _POLICIES[concept]


def described(game: Game, varied: tuple[str, ...] = ()) -> str:
    """The game's description. A built-in one is followed by what has been changed since."""
    original = _built_in_behind(game)
    if original is None:
        return game.description
    changes = [f"{name} varies" for name in varied]
    for name in original.parameters:
        old = original.parameter(name).value
        if name in game.parameters and name not in varied:
            new = game.parameter(name).value
            changes += [f"{name} is {_short(new)} in place of {_short(old)}"] * (new != old)
    if len(changes) > _MOST_NAMED:
        changes[_MOST_NAMED - 1 :] = [f"{len(changes) - _MOST_NAMED + 1} more parameters differ"]
    if _structure(game) != _structure(original):
        changes.append("its equations differ")
    if not changes:
        return game.description
    remark = f"That describes the built-in {original.name}, which this game departs from"
    remarked = f"{original.description} {remark}: {listed(changes)}."
    return game.description.replace(original.description, remarked, 1)


def listed(items: list[str]) -> str:
    return ", ".join(items[:-1]) + " and " * (len(items) > 1) + items[-1]


def state_game(page: Page, game: Game) -> None:
    """The section with the game's equations and parameters."""
    with page.section("game"):
        page.heading("The game")
        # The page opens with the description, and says there what has changed since it was written.
        page.markup(equations(bare := replace(game, description=""), "html"))
        page.files["equations.tex"] = equations(bare, "latex").encode()
        if links := page.links("equations.tex", "scenario.toml"):
            page.markup(f'<p class="note files">The same as{links}</p>')


def say_how_to_repeat(page: Page, manifest: Mapping[str, Any]) -> None:
    """The last section of a report."""
    with page.section("repeat"):
        page.heading("To repeat this")
        if manifest["repeat"]:
            page.paragraph("In the folder of this report, run:")
            page.command(manifest["repeat"])
        else:
            page.paragraph("It needs objects from Python; manifest.json lists its settings.")
        versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
        seed = manifest["settings"].get("seed")
        page.paragraph(f"Seed {seed}. " * (seed is not None) + f"Made with {versions}.", "note")
        text = manifest["scenario"]
        page.markup(
            f"<details{' open' * (len(text.splitlines()) <= _LONGEST_OPEN)}>"
            f"<summary>scenario.toml</summary><pre>{escape(text)}</pre></details>"
        )


def _built_in_behind(game: Game) -> Game | None:
    """Found by its description, which outlasts the name in a copy that a user has edited."""
    if not game.description:
        return None
    names = sorted(scenario_names(), key=lambda name: name != game.name)
    return next((x for x in map(scenario, names) if x.description in game.description), None)


def _structure(game: Game) -> str:
    """All that decides the game's course, but for the values of its parameters."""
    bare = replace(game, name="game", description="", outcomes={}).to_toml()
    return "\n\n".join(part for part in bare.split("\n\n") if not part.startswith("[parameters"))


def _short(value: object) -> str:
    text = f"{value:.12g}" if isinstance(value, float) else shown(value)
    return text if len(text) <= 60 else "a formula or a table"
