"""Agents who know their own state, and who each see the same population, less themselves."""

from dataclasses import dataclass
from typing import Any

from abm.compiled.cost import expected_work
from abm.compiled.well_mixed import WellMixedEngine
from abm.law.observer import Observer
from abm.law.records import Engine, Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from abm.law.timeline import timeline_of


@dataclass(frozen=True)
class WellMixed:
    notes: tuple[str, ...] = ()

    def compiled_engine(self, setup: Setup, streams: Streams, records: Records) -> Engine:
        return WellMixedEngine(setup, streams, records)

    def mesa_sampler(self, model: Any) -> Any:
        from abm.agents.well_mixed import WellMixedSampler

        return WellMixedSampler(model)

    def seconds(self, setup: Setup) -> float:
        work, recorded = setup.planned(expected_work), len(setup.times) * len(setup.counts)
        if setup.engine == "mesa":
            seconds = 1e-3 + 5e-6 * (setup.heads + work.events)
        else:
            cells = len(setup.planned(timeline_of).edges)
            curved = 2 if setup.planned(Observer).curved else 1  # such outcomes read every event
            seconds = 1e-8 * recorded + 1e-7 * cells + 3e-8 * curved * work.cost
        return float(f"{seconds:.2g}")  # the last digits may differ between machines
