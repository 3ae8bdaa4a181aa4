"""Agents who know their own state, and who each see the same population, less themselves."""

from dataclasses import dataclass
from typing import Any

from abm.compiled.well_mixed import WellMixedEngine
from abm.law.records import Engine, Records
from abm.law.setup import Setup
from abm.law.streams import Streams


@dataclass(frozen=True)
class WellMixed:
    notes: tuple[str, ...] = ()

    def compiled_engine(self, setup: Setup, streams: Streams, records: Records) -> Engine:
        return WellMixedEngine(setup, streams, records)

    def mesa_sampler(self, model: Any) -> Any:
        from abm.agents.well_mixed import WellMixedSampler

        return WellMixedSampler(model)

    def seconds(self, setup: Setup) -> float:
        agents = int(setup.counts.sum())
        return 1e-3 + 2e-5 * agents if setup.engine == "mesa" else 5e-5 + 1e-7 * agents
