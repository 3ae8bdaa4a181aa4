"""The one loop that plays a batch of replicas, for either engine and every kind of population."""

from dataclasses import replace

from abm.law.pace import Pace
from abm.law.records import Engine, Records
from abm.law.setup import Batch, Setup
from abm.law.streams import Streams
from abm.populations.event import dates_drawn, on_date, one_batch
from abm.populations.kind import kind_of


def run(setup: Setup, streams: Streams) -> Batch:
    """Simulate the replicas of `streams`."""
    if setup.game.events:
        dates = dates_drawn(setup, streams)
        alone = (replace(streams, replicas=range(r, r + 1)) for r in streams.replicas)
        parts = [run(on_date(setup, date), one) for date, one in zip(dates, alone, strict=True)]
        return one_batch(streams.replicas, dates, parts)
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
