"""One series, written in the forms in which agencies publish it, gives the same numbers."""

from contextlib import suppress
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meanfield import InputError
from meanfield.files.cases import Wanted, read_cases

ZERO = date(2020, 12, 13)  # a Sunday, so that the weeks include a 53rd
COUNTS = [4, 19, 230, 1180, 640, 75, 0, 8]
DAYS = [ZERO + timedelta(7 * week) for week in range(1, 9)]
FORMS = {
    "iso": str,
    "day first": lambda day: f"{day:%d/%m/%Y}",
    "month first": lambda day: f"{day.month}/{day.day}/{day:%y}",
    "points": lambda day: f"{day:%d.%m.%y}",
    "words": lambda day: f"{day.day} {day:%b %Y}",
    "long words": lambda day: f'"{day:%A, %B} {day.day}th, {day.year}"',
    "stata": lambda day: f"{day:%d%b%Y}".lower(),
    "stamp": lambda day: f"{day}T17:00:00+01:00",
    "excel": lambda day: (day - date(1899, 12, 30)).days,
    "digits": lambda day: f"{day:%Y%m%d}",
    "unix": lambda day: (day - date(1970, 1, 1)).days * 86400,
    "week": lambda day: f"{day:%G-W%V}",
}


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.fixture
def read(written):
    def cases_in(content, after="", wanted=None, **options):
        source = content if isinstance(content, pd.DataFrame) else f"{written(content)}{after}"
        found = read_cases(source, {"cases": wanted or Wanted()}, **options)
        return found.series["cases"], " ".join(found.notes), found.day_zero

    return cases_in


def assert_weekly(found):
    series, _, zero = found
    assert (series.values.tolist(), zero) == (COUNTS, ZERO)
    assert series.ends.tolist() == list(range(7, 57, 7)) == (series.starts + 7).tolist()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_date_long_or_wide_and_in_either_order(read, form):
    cells = list(map(FORMS[form], DAYS))
    assert_weekly(read(table("date,cases", cells, COUNTS)))
    assert_weekly(read(table("date,cases", cells[::-1], COUNTS[::-1])))
    wide = [["region", *cells], ["East", *np.cumsum(COUNTS)], ["West", *range(8)]]
    text = "\n".join(",".join(map(str, row)) for row in wide)
    wanted = Wanted(where={"region": "east"}, cumulative=True)
    assert_weekly(read(text, wanted=wanted, day_zero=ZERO))


def test_other_layouts(read):
    years, weeks, _ = zip(*(day.isocalendar() for day in DAYS), strict=True)
    mondays = [day - timedelta(6) for day in DAYS]
    stamps = [datetime(day.year, day.month, day.day) for day in DAYS]
    for content in (
        table("Year,Week,cases", years, weeks, COUNTS),
        table("week_start,week_end,cases", mondays, DAYS, COUNTS),
        table("", DAYS, COUNTS),
        table("Cases in our town\n\ndate,new", DAYS, [f'"{n:,}"' for n in COUNTS]) + "\nTotal,2156",
        {"cases": [["date", "cases"], *zip(stamps, COUNTS, strict=True)]},
        pd.DataFrame({"cases": COUNTS}, pd.DatetimeIndex(DAYS)),
        pd.DataFrame({"cases": COUNTS}, pd.DatetimeIndex(DAYS).to_period("W")),
    ):
        assert_weekly(read(content))


def test_the_cdcs_weeks_end_on_saturday(read):
    # The CDC's first week of 2021 ran from 3 to 9 January.
    series, _, zero = read("epiweek,cases\n202053,3\n202101,5")
    assert zero + timedelta(series.ends[1]) == date(2021, 1, 9)


def test_months_have_their_own_lengths(read):
    series, notes, zero = read("month,cases\n2020-01,3\n2020-02,5\n2020-04,2", time_unit="days")
    assert zero == date(2019, 12, 31)
    assert (series.ends - series.starts).tolist() == [31, 29, 30]
    assert "absent, 1 in all" in notes


def test_the_games_unit_of_time(read):
    assert read(table("date,cases", DAYS, COUNTS), time_unit="weeks")[0].ends[-1] == 8
    numbered = table("week,cases", range(1, 9), COUNTS)
    assert read(numbered, time_unit="days")[0].ends[-1] == 56
    with pytest.raises(InputError, match="--time-unit weeks"):
        read(numbered)


def test_an_ambiguous_order_is_asked_for(read):
    text = "date,cases\n01/02/2021,3\n01/03/2021,4\n01/04/2021,5"
    with pytest.raises(InputError, match=r"line 2.*2021-02-01 or 2021-01-02.*--dates day-first"):
        read(text)
    assert read(text, dates="month-first")[0].ends.tolist() == [1, 2, 3]
    assert read(text, dates="day-first")[0].ends.tolist() == [31, 59, 90]


def test_regions_are_chosen_or_added(read):
    text = table("date,region,cases", DAYS * 2, ["East"] * 8 + ["West"] * 8, COUNTS + [1] * 8)
    with pytest.raises(InputError, match=r'Lines 2 and 10.*where = \{ region = "East" \}'):
        read(text)
    assert_weekly(read(text, wanted=Wanted(where={"region": "East"})))
    series, notes, _ = read(text.rpartition("\n")[0], wanted=Wanted(where={"region": "*"}))
    assert series.values.tolist() == [count + 1 for count in COUNTS[:-1]]
    assert "line 9" in notes  # a sum that lacks a region is not known
    _, notes, _ = read(text.replace("East", "East.", 1), wanted=Wanted(where={"region": "East"}))
    assert "Line 2 was not chosen" in notes


def test_rows_of_other_series_are_passed_over(read):
    text = "t,age,cases,ill\n1,,5,\n1,young,,1\n1,old,,2\n2,,,\n2,young,,3\n2,old,,4\n3,,7,"
    series, notes, _ = read(text)
    assert (series.values.tolist(), series.starts.tolist()) == ([5, 7], [0, 2])
    assert "line 5" in notes
    assert read(text, wanted=Wanted("ill", {"age": "*"}))[0].values.tolist() == [3, 7]


def test_what_is_missing_is_left_out_and_named(read):
    series, notes, _ = read("t,cases\n1,5\n2,X\n3,\n4,2\n5,1\n8,7\n9,3")
    assert series.starts.tolist() == [0, 3, 4, 7, 8]
    assert series.rows.tolist() == [2, 5, 6, 7, 8]
    assert "line 3 (2), line 4 (3)" in notes
    assert "absent, 2 in all, before line 7" in notes
    text = "t,cases\n1,5\n2,2\n3,1\n6,7\n7,3"
    assert read(text, "#gaps=covered")[0].starts.tolist() == [0, 1, 2, 3, 6]
    assert read(text, "#gaps=zero")[0].values.tolist() == [5, 2, 1, 0, 0, 7, 3]


def test_a_change_from_daily_to_weekly_rows_is_no_gap(read):
    times = [1, 2, 3, 4, 5, 12, 19, 26]
    assert read(table("t,cases", times, COUNTS))[0].starts.tolist() == [0, *times[:-1]]


def test_running_totals(read):
    totals = Wanted(cumulative=True)
    series, _, _ = read("t,cases\n0,10\n1,14\n2,NA\n3,30", wanted=totals)
    assert (series.starts.tolist(), series.values.tolist()) == ([0, 1], [4, 16])
    falling = "t,cases\n1,4\n2,9\n3,8\n4,12"
    with pytest.raises(InputError, match=r"line 4 \(3\).*from 9 to 8.*#falls=skip"):
        read(falling, wanted=totals)
    assert read(falling, "#falls=skip", totals)[0].values.tolist() == [4, 5, 4]
    late, notes, _ = read("t,cases\n1,9000\n2,9004\n3,9010\n4,9011", wanted=totals)
    assert late.values.tolist() == [4, 6, 1]
    assert "earlier cases" in notes


def test_a_total_that_was_not_declared(read):
    text = table("t,cases", range(1, 16), np.cumsum([1, 3, 9, 20, 41, 50, 38, 22, 9, 5, *[1] * 5]))
    with pytest.raises(InputError, match=r"looks cumulative.*cumulative = true"):
        read(text)
    assert read(text, wanted=Wanted(cumulative=False))[0].values[-1] == 203
    assert "may be cumulative" in read(table("t,cases", range(1, 9), 2 ** np.arange(8)))[1]


def test_a_line_list(read):
    text = "id,onset,sex\na,3 Mar 2014,f\n\nb,1 Mar 2014,m\nc,NA,f\nd,3 Mar 2014,f\ne,4 Mar 2014,m"
    series, notes, zero = read(text, wanted=Wanted("onset"))
    assert (series.values.tolist(), zero) == ([1, 0, 2, 1], date(2014, 2, 28))
    assert "lines 5" in notes
    assert read(text, wanted=Wanted("onset", {"sex": "f"}))[0].values.tolist() == [0, 0, 2, 0]
    alone = "onset\n3 Mar 2014\n1 Mar 2014\n3 Mar 2014"
    assert read(alone)[0].values.tolist() == [1, 0, 2]


def test_cases_that_are_dated_by_their_week_are_counted_by_week(read):
    series, notes, zero = read(pd.DataFrame({"onset": np.repeat(DAYS, COUNTS)}))
    assert (series.values.tolist(), zero) == (COUNTS, ZERO)
    assert (series.starts.tolist(), series.ends.tolist()) == (
        [*range(0, 56, 7)],
        [*range(7, 57, 7)],
    )
    assert "every 7 days" in notes


@pytest.mark.parametrize("every", ["MS", "ME"])
def test_cases_that_are_dated_by_their_month_are_refused(read, every):
    with pytest.raises(InputError, match="by month"):
        read(pd.DataFrame({"onset": pd.date_range("2021", periods=5, freq=every).repeat(3)}))


def test_a_table_of_counts_and_a_line_list_are_not_taken_for_each_other(read):
    with pytest.raises(InputError, match=r'table of counts.*column = "ill"'):
        read(table("onset,ill", DAYS, COUNTS), wanted=Wanted("onset"))
    listed = pd.DataFrame({"onset": np.repeat(DAYS[:2], COUNTS[:2]), "fever": 38.5})
    with pytest.raises(InputError, match='one case, write column = "onset"'):
        read(listed)
    series, notes, _ = read(listed.assign(n=2), wanted=Wanted("onset"))
    assert series.values.sum() == 23
    assert 'several cases, give the observation column = "n"' in notes


def test_a_series_is_read_and_a_list_is_refused():
    found = read_cases(pd.Series(COUNTS, DAYS), {"cases": Wanted()})
    assert (found.series["cases"].values.tolist(), found.day_zero) == (COUNTS, ZERO)
    with pytest.raises(InputError, match="DataFrame, not a list"):
        read_cases(COUNTS, {"cases": Wanted()})


def test_a_count_has_no_period_and_may_stand_at_time_zero(read):
    series, _, _ = read("time,cases\n0,7\n0.5,14\n2,3", wanted=Wanted(counts_moves=False))
    assert series.ends.tolist() == [0, 0.5, 2]
    assert np.isnan(series.starts).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,cases\n2021-02-27,1\n2021-02-28,1\n2021-02-30,2", "line 4.*not a date"),
        ("date,cases\n13/01/2021,1\n01/14/2021,2", "mixes orders"),
        ("t,cases\n44206,1\n44207,2", "--dates numbers or --dates excel"),
        ("t,cases\n1,3\n2,-2", "line 3.*cannot be -2"),
        ("t,cases\n1,3\n2,1O", "line 3.*not a finite number"),
        ("t,cases\n1,3\n1,3", "Lines 2 and 3"),
        ("t,onsets,deaths\n1,3,1\n2,3,1", "onsets, deaths"),
        ("t,cases\n-2,3\n-1,3", "before time 0"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


CELLS = ["", "NA", "0", "1", "7", "-3", "1e300", "0.5", "2021-01-31", "0001-01-01", "9999-12-31"]
CELLS += ["2021-W53", "2021-02", "1/2/21", "Total", "44206", "202101", "2021-01-31 23:59"]
HEADERS = ["date", "cases", "week", "year", "month", "start", "end", "", "1/2/21", "1/13/21", "3"]


@given(
    st.lists(st.sampled_from(HEADERS), min_size=1, max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from(["", "#gaps=zero", "#gaps=missing", "#falls=skip"]),
    st.builds(Wanted, cumulative=st.sampled_from([None, True]), counts_moves=st.booleans()),
)
def test_any_table_gives_periods_in_order_or_an_input_error(written, header, rows, after, wanted):
    text = "\n".join(",".join(row[: len(header)]) for row in (header, *rows))
    with suppress(InputError):
        series = read_cases(f"{written(text)}{after}", {"cases": wanted}).series["cases"]
        assert np.isfinite(series.values).all()
        assert (np.diff(series.ends, prepend=-1) > 0).all()
        assert not (series.starts >= series.ends).any()
