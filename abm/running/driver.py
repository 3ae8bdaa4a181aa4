"""The one loop that plays a batch of replicas, for either engine and every kind of population."""

from abm.law.pace import Pace
from abm.law.records import Engine, Records
from abm.law.setup import Batch, Setup
from abm.law.streams import Streams
from abm.populations.kind import kind_of


def run(setup: Setup, streams: Streams) -> Batch:
    """Simulate the replicas of `streams`."""
    records = Records(setup, streams.replicas)
    engine, row, pace = _engine(setup, streams, records), 0, Pace(setup)
    while row < len(streams.replicas):
        progress = engine.advance(row)
        if progress.row > row:
            row, pace = progress.row, Pace(setup)
        pace.check(progress.steps, progress.time)
    return records.batch()


def _engine(setup: Setup, streams: Streams, records: Records) -> Engine:
    kind = kind_of(setup)
    if setup.engine == "compiled":
        return kind.compiled_engine(setup, streams, records)
    from abm.agents.engine import MesaEngine  # Mesa takes a second to import

    return MesaEngine(setup, streams, records, kind.mesa_sampler)
