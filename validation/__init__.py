"""Studies that hold agents against the mean field, and give a verdict."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from validation.explorer import explore
    from validation.fitting.made_up import observe
    from validation.fitting.public import fit, log_likelihood
    from validation.fitting.result import Fit
    from validation.results.convergence import Convergence
    from validation.results.deviation import Deviation
    from validation.results.gain_limit import GainLimit
    from validation.results.section import Section
    from validation.studies.loading import load
    from validation.studies.public import converge, deviate, validate
    from validation.studies.result import Validation
    from validation.studies.size.study import SufficientSize, sufficient_size

__all__ = [
    "Convergence",
    "Deviation",
    "Fit",
    "GainLimit",
    "Section",
    "SufficientSize",
    "Validation",
    "converge",
    "deviate",
    "explore",
    "fit",
    "load",
    "log_likelihood",
    "observe",
    "sufficient_size",
    "validate",
]

# The command line lives in this package, and its help must not wait for the numerical libraries.
_MODULES = {
    "Convergence": "results.convergence",
    "Deviation": "results.deviation",
    "Fit": "fitting.result",
    "GainLimit": "results.gain_limit",
    "Section": "results.section",
    "SufficientSize": "studies.size.study",
    "Validation": "studies.result",
    "converge": "studies.public",
    "deviate": "studies.public",
    "explore": "explorer",
    "fit": "fitting.public",
    "load": "studies.loading",
    "log_likelihood": "fitting.public",
    "observe": "fitting.made_up",
    "sufficient_size": "studies.size.study",
    "validate": "studies.public",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
