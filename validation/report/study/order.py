"""The verdicts with their limits and their game first, then the evidence, and last the checks."""

from validation.report.page import Page
from validation.report.setting import say_how_to_repeat, state_game
from validation.report.study import evidence, sections, verdicts
from validation.report.study.next_steps import say_what_to_do
from validation.results.evidence import Evidence


def report_study(page: Page, study: Evidence) -> None:
    equilibrium = study.equilibrium
    page.title = f"{equilibrium.game.name}: {study.verdict}"
    verdicts.state_verdicts(page, study)
    verdicts.state_limits(page, study)
    say_what_to_do(page, study)
    state_game(page, equilibrium.original_game or equilibrium.game)
    evidence.show_prediction(page, study)
    evidence.show_convergence(page, study)
    evidence.show_gain(page, study)
    sections.show_findings(page, study)
    sections.show_checks(page, study)
    evidence.show_rounds(page, study)
    say_how_to_repeat(page, study.manifest)
