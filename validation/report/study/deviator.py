"""What an agent who gains by deviating does differently."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from meanfield.arrays import Floats
from meanfield.beliefs.population import best_replies
from meanfield.certificate.best_response import best_response
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.files.scenarios import read_toml
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.results.display import GREY, RED, literal
from validation.report.page import Page
from validation.results.evidence import Evidence
from validation.results.section import DEVIATOR

_TIMES = 401
_MOST_PANELS = 3
_VISIBLE = 1e-3  # of the largest difference in any decision


def show_deviator(page: Page, study: Evidence) -> None:
    """The best response is drawn where the certificate shows that it accounts for the gain."""
    if section := study.sections.get(DEVIATOR):
        page.figure(DEVIATOR, section.plot, f"{section.title}. {section.text}", DEVIATOR)
        return
    starts = study.deviation.starts
    gaining = starts.start[starts.mean_field_gain > study.deviation.tolerance].tolist()
    table = _response(study, gaining) if gaining else None
    if table is None:
        if study.deviation.verdict == "fail":
            page.paragraph(
                "The deviation is not drawn, since no best response in the mean field is known to "
                "account for its gain. The table of gains names it."
            )
        return
    gaps = (table.best_response - table.policy).abs()
    sizes = table[["policy", "best_response"]].abs().max(axis=1).groupby(table.decision).max()
    gaps = (gaps.groupby(table.decision).mean() / sizes).sort_values(ascending=False, kind="stable")
    differing = gaps.index[gaps >= _VISIBLE * gaps.max()]
    if differing.empty:
        return
    more = " Each is a mean over the beliefs that agents hold at the time." * _reads_beliefs(study)
    if len(differing) > _MOST_PANELS:
        more += f" These are the {_MOST_PANELS} of {len(differing)} choices that differ most."
    more += "".join(f" Both hold until {name} comes." for name in study.equilibrium.game.events)
    page.tables[DEVIATOR] = table
    page.panels(
        {
            f"deviator-{place}": partial(_draw, table[table.decision == name], name)
            for place, name in enumerate(differing[:_MOST_PANELS], 1)
        },
        "What the deviator does differently. Grey: the policy that the others keep to. Red, "
        "dashed: one agent's best response to infinitely many of them. Each control is named with "
        "the state in which it is chosen." + more,
        DEVIATOR,
    )


def _response(study: Evidence, starts: list[str]) -> pd.DataFrame | None:
    """A row for each time and each decision that an agent from `starts` may come to make."""
    game, policy = _agents_game(study), study.equilibrium.policy
    model = model_of(game)
    times = np.linspace(policy.times[0], policy.times[-1], _TIMES)
    try:
        if game.events:
            # Only the certificate knows what the event is worth, so it keeps its response.
            kept = getattr(study.equilibrium, "_response", None)
            if kept is None or game != study.equilibrium.game:
                return None
            times = np.linspace(0, kept.times[-1], _TIMES)
            response = kept(times)
        elif _reads_beliefs(study):
            response = _mean_replies(model, policy, times)
        else:
            response = best_response(game, policy)(times)
    except ConvergenceError:
        return None
    reached = model.reachable(map(model.space.names.index, starts))
    met = [k for k, decision in enumerate(model.decisions) if reached[list(decision.states)].any()]
    columns = {
        "decision": np.repeat([model.decisions[k].name for k in met], _TIMES),
        "time": np.tile(times, len(met)),
        "policy": policy(times)[:, met].T.ravel(),
        "best_response": response[:, met].T.ravel(),
    }
    return pd.DataFrame(columns)


def _reads_beliefs(study: Evidence) -> bool:
    return study.equilibrium.policy.reads_beliefs or model_of(study.equilibrium.game).beliefs_differ


def _mean_replies(model: Model, policy: Policy, times: Floats) -> Floats:
    """By time and decision: the best choice at each belief, weighted by those who hold it."""
    crowd = best_replies(model, policy, times)
    cells = np.minimum(np.searchsorted(crowd.mesh.times[:, 1], times), len(crowd.table) - 1)
    means = []
    for decision in range(len(model.decisions)):
        holders = crowd.masses[cells][..., crowd.states_of(decision)].sum(axis=-1) + 1e-300
        means.append(np.average(crowd.table[cells, 0, :, decision], axis=1, weights=holders))
    return np.transpose(means)


def _agents_game(study: Evidence) -> Game:
    settings = study.manifest["settings"]
    if "agents_scenario" in settings:
        return read_toml(settings["agents_scenario"])
    changes = settings.get("agents_set")
    return study.equilibrium.game.with_parameters(**changes) if changes else study.equilibrium.game


def _draw(rows: pd.DataFrame, name: str, ax: Axes) -> None:
    ax.fill_between(rows.time, rows.policy, rows.best_response, color=RED, alpha=0.1, linewidth=0)
    ax.plot(rows.time, rows.policy, color=GREY, label="policy")
    ax.plot(rows.time, rows.best_response, "--", color=RED, label="deviator")
    ax.set(xlabel="time", ylabel=literal(f"control {name}"))
    ax.legend(frameon=False)
