"""Counts of cases and other series over time, as they are published."""

from meanfield.files.cases.reading import TIME_UNITS, read_cases
from meanfield.files.cases.records import Cases, Series, Wanted
from meanfield.files.tables.times import DATE_FORMS

__all__ = ["DATE_FORMS", "TIME_UNITS", "Cases", "Series", "Wanted", "read_cases"]
