"""Sort the replicas of a study by the date that each has drawn for an event."""

import numpy as np
import pandas as pd

from abm.populations.event import chances_drawn
from validation.sampling.draw import Draw


def by_date(draw: Draw, chances: pd.Series) -> dict[float, Draw]:
    """The part of `draw` for each date that came up. `chances` are by date."""
    drawn = chances_drawn(draw.seed, f"{draw.purpose}, N = {draw.n}", range(draw.replicas))
    places = np.searchsorted(chances.cumsum().to_numpy()[:-1], drawn, side="right")
    return {
        date: draw._replace(replicas=count, purpose=f"{draw.purpose}, date {date:.10g}")
        for date, count in zip(
            chances.index.tolist(),
            np.bincount(places, minlength=len(chances)).tolist(),
            strict=True,
        )
        if count
    }
