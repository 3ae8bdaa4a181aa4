"""The interface of a kind of population. A `Setup` names its kind in `population`."""

from typing import Any, Protocol

from abm.law.records import Engine, Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from abm.populations.well_mixed import WellMixed


class PopulationKind(Protocol):
    """How some agents meet and what they know. A frozen dataclass, so that it can travel."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader of a result should know."""

    def compiled_engine(self, setup: Setup, streams: Streams, records: Records) -> Engine:
        """The compiled engine for one batch."""

    def mesa_sampler(self, model: Any) -> Any:
        """The `Sampler` of one `AgentModel`. Mesa is slow to import, so that waits until here."""

    def seconds(self, setup: Setup) -> float:
        """Roughly how long a replica takes. A formula, not a measurement: it sizes the batches."""


def kind_of(setup: Setup) -> PopulationKind:
    return WellMixed() if setup.population is None else setup.population
