"""What to do after a `fail` or an `inconclusive`, with commands that run in the report's folder."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from meanfield.game import Game
from meanfield.game.combinations import REFUSED, parts_of
from meanfield.networks.degrees import sight_of
from validation.report.page import Page
from validation.report.rounding import interval
from validation.report.study.deviator import show_deviator
from validation.results.evidence import Evidence
from validation.verdicts.gain import agent_from

_MORE_REPLICAS = 4  # a factor, which halves every interval
# Sizes that show a failure are often too small to show a pass, so another study plans itself.
_PLANNED = dict.fromkeys(("--sizes", "--replicas", "--budget"))


class Step(NamedTuple):
    """`changes` gives options of the study's own command another value. None drops one."""

    text: str
    changes: Mapping[str, str | None] = {}


def say_what_to_do(page: Page, study: Evidence) -> None:
    if study.verdict == "pass":
        return
    with page.section("next"):
        page.heading("What to do next")
        if failing := list(study.deviation.starts.query("verdict == 'fail'").itertuples()):
            page.paragraph(
                "The policy fails from "
                + ("this starting state." if len(failing) == 1 else "these starting states.")
                + " The gains are those as N → ∞, with their 95 % intervals."
            )
            page.bullets(
                f"The gain of {agent_from(x.start)} is "
                f"{interval(x.limit_gain, x.limit_gain_low, x.limit_gain_high)}."
                for x in failing
            )
        elif _is_exploited(study):
            page.paragraph(
                "The replicas do not show it yet, but the certificate finds a gain above the "
                "tolerance. So no study will pass this policy."
            )
        show_deviator(page, study)
        for text, changes in next_steps(study):
            if changes and study.manifest["repeat"]:
                page.paragraph(f"{text} In the folder of this report, run:")
                page.command(changed(study.manifest["repeat"], changes))
            else:
                page.paragraph(text)


def next_steps(study: Evidence) -> list[Step]:
    settings, is_exploited = study.manifest["settings"], _is_exploited(study)
    is_off = study.convergence.verdict == "fail"
    steps = []
    if "agents_set" in settings and (is_off or is_exploited):
        text = "The agents had other parameters than the prediction. Give them the same."
        steps.append(Step(text, {**_PLANNED, "--agents-set": None, "--out": "same-parameters"}))
    elif {"agent", "agents_scenario"} & settings.keys() and (is_off or is_exploited):
        text = "These agents have a class or a game of their own. Validate once without that."
        steps.append(Step(text))
    elif is_off:
        steps.append(_another_seed(settings, "Convergence can fail by chance."))
    if is_exploited:
        steps += _after_a_gain(study, explained=bool(steps))
    if any(section.verdict == "fail" for section in study.sections.values()) and not is_off:
        steps.append(_another_seed(settings, "A check of epinash itself can fail by chance."))
    if study.verdict == "inconclusive" and (not is_exploited or not steps):
        steps.append(_more_evidence(study))
    return steps


def changed(command: str, changes: Mapping[str, str | None]) -> str:
    """`command` with other values for options that take one."""
    words = shlex.split(command)
    pairs = zip(words, ["", *words], strict=False)
    kept = [word for word, before in pairs if word not in changes and before not in changes]
    added = (word for pair in changes.items() if pair[1] is not None for word in pair)
    return shlex.join([*kept, *map(str, added)])


def _is_exploited(study: Evidence) -> bool:
    gain = study.deviation
    return gain.verdict == "fail" or bool((gain.starts.mean_field_gain > gain.tolerance).any())


def _after_a_gain(study: Evidence, *, explained: bool) -> Iterator[Step]:
    settings, gain = study.manifest["settings"], study.deviation
    game = study.equilibrium.original_game or study.equilibrium.game
    nash = {**_PLANNED, "--policy": None, "--concept": "nash"}
    if _on_fixed_graph(settings) and not sight_of(game):
        text = "This policy was made for an annealed network, and not for a fixed graph."
        if _can_have_sight(game):
            yield Step(
                f"{text} Solve for the equilibrium of agents who see their neighbours.",
                {**nash, "--sees": "neighbours", "--out": "neighbours"},
            )
        else:
            yield Step(
                f"{text} Test the Nash policy on the annealed network.",
                {**nash, "--graph": None, "--out": "annealed"},
            )
    elif study.equilibrium.concept not in ("nash", "regulated"):
        yield Step(
            "People who serve their own interest would not keep to this policy. To test the one "
            "that they would keep to, solve for the Nash equilibrium.",
            {**nash, "--out": "nash"},
        )
    elif "solver_tolerance" in settings and gain.certified_gain > gain.tolerance and not explained:
        yield Step(
            "The solver was allowed a large error, which an agent can exploit. Solve more closely.",
            {**_PLANNED, "--solver-tolerance": None, "--out": "closer"},
        )
    elif not explained and not gain.certified_gain > gain.tolerance:
        yield _another_seed(settings, "A true equilibrium can fail by chance.")
    yield Step("If such a gain is too small to matter to you, say what does with --tolerance.")


def _more_evidence(study: Evidence) -> Step:
    settings = study.manifest["settings"]
    if isinstance(settings.get("graph"), Mapping):
        return Step(
            "One graph has one size, so no more work on it can give a verdict on N → ∞. Test "
            "random graphs of all sizes with the same degrees.",
            {**_PLANNED, "--graph": "static", "--out": "random-graphs"},
        )
    if study.budget_needed:
        return Step(
            "The study has spent its budget, which is no mark against the game. With a larger one "
            "it goes on from the work that is already here.",
            {"--budget": f"{study.budget_needed:g}", "--out": "."},
        )
    if "budget" not in settings:
        return Step(
            "These sizes and replicas give too little evidence, which is no mark against the game. "
            "Let the study choose its own, and go on until it is settled.",
            {**_PLANNED, "--out": "planned"},
        )
    sizes = sorted({*study.sizes[-3:], *study.deviation.table.n.unique()[-1:].tolist()})
    return Step(
        "The study's own plan did not settle this. Run its largest sizes with more replicas.",
        {
            **_PLANNED,
            "--sizes": ",".join(map(str, sizes)),
            "--replicas": str(_MORE_REPLICAS * study.replicas),
            "--out": "more-replicas",
        },
    )


def _another_seed(settings: Mapping[str, Any], opening: str) -> Step:
    return Step(
        f"{opening} Try another seed, and if that fails too, believe it.",
        {"--seed": str(settings["seed"] + 1), "--out": "another-seed"},
    )


def _on_fixed_graph(settings: Mapping[str, Any]) -> bool:
    return settings.get("graph", "annealed") != "annealed"


def _can_have_sight(game: Game) -> bool:
    return not any({("sight", x), (x, "sight")} & REFUSED.keys() for x in parts_of(game))
