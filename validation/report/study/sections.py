"""A study's further sections: findings about the game, and apart from them, checks of epinash."""

from collections.abc import Collection

from validation.report.page import Page
from validation.results.chart import Chart
from validation.results.evidence import Evidence
from validation.results.section import DEVIATOR, Section
from validation.verdicts.rulings import FALSE_ALARM

_MOST_ROWS_UNDER_A_CHART = 12
_LEVEL = f"{FALSE_ALARM:g}"
# By section: what a check does, and when it fails.
_CHECKS = {
    "cross_check": "Both engines run the same game. The check fails if the smallest p, times the "
    f"number of tests in the table, is below {_LEVEL}.",
    "real_deviator": "The study integrates a deviator's payoff, and here an agent really plays the "
    "deviation. Among so few agents there is much to gain even at an equilibrium, so only the gap "
    f"between the two ways matters. The check fails if the gap's {100 - 100 * FALSE_ALARM:g} % "
    "interval lies further from 0 than a tenth of the gain.",
    "variance": "The spread is the standard deviation of the shares between replicas, over all "
    f"states and times. Chance alone fails 1 study in {1 / FALSE_ALARM:.0f}.",
    "exact_law": "Each engine's histogram is held against the exact law by Pearson's test. The "
    f"check fails if a p, times the number of engines, is below {_LEVEL}.",
    "calibration": "Agents are put into bins by their belief. The check passes if in every bin the "
    "true share is clearly within the allowed gap of the belief. It fails if one is clearly "
    "outside, and stays so as N grows.",
}
_TABLES = {
    "cross_check": "The mean of each outcome by each engine, and two tests of their agreement.",
    "real_deviator": "The agent's payoffs, integrated by the study and sampled in real play.",
    "variance": "The spread at each size, beside the linear noise approximation's.",
    "calibration": "Each bin's mean belief, and the share of its agents of whom it is true.",
    "corrections": "Each outcome's mean and standard deviation, predicted and simulated.",
    "early_extinction": "The share of outbreaks that end early, at each size.",
    "not_knowing_outcomes": "Each outcome with hidden states, and with nothing hidden.",
    "limits": "The agents' mean outcomes, beside what is predicted as N → ∞.",
    "deviations_on_the_graph": "The gain of each deviation that was tried.",
    "major_outbreaks": "Mean outcomes of all replicas, and of the major outbreaks alone.",
}
_FIGURES = {
    "variance": "The spread between replicas, times √N, against N.",
    "exact_law": "The law of the final count in a small population, exactly and by each engine.",
    "early_extinction": "The share of outbreaks that end early, against N.",
    "calibration": "The true share against the agents' belief. Right beliefs lie on the diagonal.",
    "reproduction_number": "The reproduction number over time. Above 1, the epidemic grows.",
    "beliefs": "The belief of being infected, over time.",
    "choices": "Each cohort's controls over time, as a part of their range.",
    "by_degree": "An outcome in the mean field, against the number of an agent's partners.",
    "by_date": "An outcome in the mean field, against the date on which the event comes.",
    "not_knowing": "The infected share over time, with hidden states and with nothing hidden.",
}


def show_findings(page: Page, study: Evidence) -> None:
    for section in study.sections.values():
        if not _is_check(section) and section.name != DEVIATOR:
            page.heading(section.title)
            page.paragraph(section.text)
            _show_data(page, section, study.equilibrium.outcomes)


def show_checks(page: Page, study: Evidence) -> None:
    if not (checks := list(filter(_is_check, study.sections.values()))):
        return
    with page.section("checks"):
        page.heading("Checks of epinash itself")
        page.paragraph(
            "These test the simulation and the statistics against a second method or against "
            "theory. They say nothing of whether the policy is an equilibrium. If one fails, the "
            "study fails, since its other figures cannot then be trusted."
        )
        for section in checks:
            how = _CHECKS.get(section.name, "") if section.verdict else ""
            page.verdict(section.title, section.verdict or "not judged", section.text, how)
            _show_data(page, section)


def _is_check(section: Section) -> bool:
    return bool(section.verdict) or section.name in _CHECKS


def _show_data(page: Page, section: Section, own_names: Collection[str] = ()) -> None:
    name, rows = section.name, len(section.table)
    if section.chart:
        page.figure(name, section.plot, _caption(name, section.chart), name)
    if rows and (section.chart is None or rows <= _MOST_ROWS_UNDER_A_CHART):
        caption = _TABLES.get(name, f"{section.title.rstrip('?')}.")
        page.table(name, section.table, caption, own_names=own_names)


def _caption(name: str, chart: Chart) -> str:
    each = f", with a colour for each {chart.hue}" if chart.hue else ""
    caption = _FIGURES.get(
        name, f"The {chart.y_label.removeprefix('the ')} against {chart.x_label}{each}."
    )
    return caption + " Bars: 95 % intervals." * bool(chart.low and chart.points)
