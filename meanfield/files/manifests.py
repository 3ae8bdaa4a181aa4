"""Read a policy back from the manifest that a study saved."""

import json

import numpy as np

from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError
from meanfield.files.text import read_text

MOST_BYTES = 2 * 10**8


def policy_in(path: str) -> Policy:
    """The given policy that a manifest holds, to the last bit."""
    text = read_text(path, MOST_BYTES)
    try:
        saved = json.loads(text)["policy"]
        policy = Policy(tuple(map(str, saved["names"])), saved["times"], saved["points"])
        fits = policy.points.shape == (len(policy.times) - 1, 3, len(policy.names))
        if fits and np.isfinite(policy.points).all() and (np.diff(policy.times) > 0).all():
            return policy
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path} is not valid JSON at line {error.lineno}: {error.msg}. Use the manifest as "
            "the study wrote it."
        ) from None
    except (LookupError, TypeError, ValueError, RecursionError):
        pass
    raise InputError(
        f"{path} is not the manifest of a study of a given policy. Name a CSV file of times and "
        "controls instead."
    )
