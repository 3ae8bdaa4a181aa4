import numpy as np
import pytest

import abm
from abm.compiled import leaps, well_mixed


@pytest.fixture
def simulate(monkeypatch):
    """`abm.simulate`, by single "events", by leaps wherever they can be "forced", or "as usual".

    Forced leaps are wide and have tight quotas, so that candidates of every kind and moves that
    pass their quota are common. `margin` and `doubts` change that.
    """

    def run(how, solved, n, replicas, margin=0.5, doubts=3.0, **options):
        with monkeypatch.context() as patch:
            if how == "events":
                patch.setattr(leaps, "FEWEST_AGENTS", np.inf)
            elif how == "forced":
                rules = {"FEWEST_AGENTS": 0, "LEAP_COST": 0.001, "MOVE_COST": 0.0}
                rules |= {"WELL_FILLED": 2.0, "AGENTS_FOR_WORTH": 100}
                for name, value in (rules | {"MARGIN": margin, "DOUBTS": doubts}).items():
                    patch.setattr(leaps, name, value)
                patch.setattr(well_mixed, "LOG_CAPACITY", 2)
            return abm.simulate(solved, n, replicas, jobs=1, **options)

    return run
