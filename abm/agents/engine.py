"""The Mesa engine."""

from collections.abc import Callable

from abm.agents.deviator import DeviatorModel
from abm.agents.model import AgentModel, Sampler
from abm.law.records import Progress, Records
from abm.law.setup import Setup
from abm.law.streams import Streams


class MesaEngine:
    """Plays a batch, with a model for each replica. Models watch their own pace."""

    def __init__(
        self,
        setup: Setup,
        streams: Streams,
        records: Records,
        make_sampler: Callable[[AgentModel], Sampler],
    ) -> None:
        self._setup, self._streams, self._records = setup, streams, records
        self._make_sampler = make_sampler

    def advance(self, row: int) -> Progress:
        replica = self._streams.replicas[row]
        kind = AgentModel if self._setup.deviator is None else DeviatorModel
        model = kind(self._setup, self._streams, replica, self._make_sampler, self._records)
        model.advance_to(model.horizon)
        model.record()
        model.release()
        return Progress(row + 1)
