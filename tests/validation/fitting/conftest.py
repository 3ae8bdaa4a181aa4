import pandas as pd
import pytest

import validation
from meanfield import Game, Observation, Outcome, Parameter, Transition

# In bed on each day, of 763 boys: "Influenza in a boarding school", British Medical Journal, 1978.
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


@pytest.fixture(scope="session")
def school():
    return Game(
        name="school",
        parameters={
            "horizon": 14,
            "beta": Parameter(1, min=0),
            "gamma": Parameter(0.3, min=0),
            "size": Parameter(5, min=0),
        },
        states={"health": {"S": "762 / 763", "I": "1 / 763", "R": 0}},
        infected="I",
        transitions=[
            Transition("S", "I", "beta * I", name="infection"),
            Transition("I", "R", "gamma"),
        ],
        outcomes={"peak": Outcome("max", "I")},
        observations={"in_bed": Observation(count="I", size="size")},
    )


@pytest.fixture(scope="session")
def in_bed():
    return pd.DataFrame({"date": pd.date_range("1978-01-22", periods=14), "in_bed": IN_BED})


@pytest.fixture(scope="session")
def school_fit(school, in_bed):
    return validation.fit(school, in_bed, 763, "beta,gamma,size", replicas=40, jobs=1)


@pytest.fixture(scope="session")
def decay():
    """Each agent leaves at a constant rate, so every mean and variance has a closed form."""
    return Game(
        name="decay",
        parameters={"horizon": 8, "rate": Parameter(0.2, min=0), "reported": 0.5, "sd": 1e-3},
        states={"place": {"here": 1, "gone": 0}},
        transitions=[Transition("here", "gone", "rate", name="leaving")],
        observations={"left": Observation(moves="leaving", reported="reported")},
    )
