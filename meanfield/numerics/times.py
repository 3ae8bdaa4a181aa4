"""Sets of times, such as the edges of a mesh."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from meanfield.arrays import Floats


def merged(times: ArrayLike, others: Floats) -> Floats:
    """`times`, with those of `others` that differ from all of them by more than rounding."""
    kept = np.unique(np.asarray(times, dtype=float))
    padded = np.concatenate([[-np.inf], kept, [np.inf]])
    above = np.searchsorted(padded, others)
    gap = np.minimum(padded[above] - others, others - padded[above - 1])
    return np.union1d(kept, others[gap > 1e-12 * others[-1]])
