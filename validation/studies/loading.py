"""Open a saved result. Records are saved by name alone, so a class may move between modules."""

import dataclasses
from typing import Any

import abm
import meanfield
from validation.fitting.result import Fit
from validation.results.chart import Chart
from validation.results.convergence import Convergence
from validation.results.deviation import Deviation
from validation.results.gain_limit import GainLimit
from validation.results.section import Section
from validation.storage import archive
from validation.storage.folder import PathLike, archive_in
from validation.studies.result import Validation
from validation.studies.size.study import SufficientSize

_RECORDS = (Chart, Convergence, Deviation, Fit, GainLimit, Section, SufficientSize, Validation)


def load(path: PathLike) -> Any:
    """The result that a study saved in a folder, as the object that the study returned."""
    return archive.read(archive_in(path), _record_type)


def _record_type(name: str) -> Any:
    """Only public records are saved, by their public names, which no release changes."""
    for package in (meanfield, abm):
        if name in package.__all__ and dataclasses.is_dataclass(getattr(package, name)):
            return getattr(package, name)
    return {record.__name__: record for record in _RECORDS}[name]
