"""How an agent on a fixed graph answers its ill neighbours, which the policy does not."""

from __future__ import annotations

import numpy as np
import pandas as pd

from meanfield.game.model import Model
from meanfield.networks.contacts import contacts_of
from meanfield.results.equilibrium import full
from validation.deviations.on_graph.values import PathValues, Surroundings, among
from validation.results.chart import Chart
from validation.results.evidence import Evidence
from validation.results.section import DEVIATOR, Section

_NEIGHBOURS = (0, 1, 2)
_NO_EVENTS = np.empty(0, [("time", float), ("source", int), ("target", int)])


def reaction_sections(study: Evidence, model: Model) -> list[Section]:
    """The reacting deviation of the deviation test, if the policy fails among agents of `model`."""
    if study.deviation.verdict != "fail":
        return []
    policy, tables = study.equilibrium.policy, full(study.equilibrium)
    times, shares = tables.shares.index.to_numpy(dtype=float), tables.shares.to_numpy()
    agent = PathValues(model, model.space.one(study.deviation.start))
    sources = (source.state for source in contacts_of(model).sources)
    ill = max(sources, key=lambda state: (model.infected[state], shares[:, state].max()))
    paths = {"policy": among(policy, agent.decisions)(times[:-1])}
    for count in _NEIGHBOURS:
        mesh = agent.mesh(
            policy, times, Surroundings(times, shares, np.full(count, ill), _NO_EVENTS)
        )
        for place, state in enumerate(agent.states):
            mesh.values[..., place] = np.interp(mesh.times, times, tables.values.iloc[:, state])
        cells = np.searchsorted(mesh.times[:, 1], times[:-1])
        paths[f"deviator beside {count} ill"] = agent.best(mesh)[cells, 0]
    gaps = np.ptp(list(paths.values()), axis=0).mean(axis=0)
    name = model.decisions[agent.decisions[chosen := int(gaps.argmax())]].name
    table = pd.DataFrame({who: path[:, chosen] for who, path in paths.items()}, times[:-1])
    section = Section(
        name=DEVIATOR,
        title="What the deviator does differently",
        text="The policy goes by the clock. An agent who sees its neighbours chooses by how many "
        f"of them are ill at the moment, here in {model.space.names[ill]}.",
        table=table.rename_axis("time").reset_index().melt("time", None, "who", "control"),
        chart=Chart(x="time", y="control", x_label="time", y_label=f"control {name}", hue="who"),
    )
    return [section]
