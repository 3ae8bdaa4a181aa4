"""One contact matrix and one population, in the forms in which people's tools save them."""

import gzip
import io
import logging
import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meanfield import InputError, scenario, stratify
from meanfield.files import workbooks
from meanfield.files.groups.mixing import read_mixing

BANDS = ["0-14", "15-59", "60+"]
CONTACTS = [[6.5, 3.125, 0.25], [1, 8, 0.75], [0.5, 2.5, 3]]
AGES = {"0-4": 70, "5-14": 130, "15-39": 290, "40-59": 260, "60-79": 210, "80+": 40}
SHARES = [0.2, 0.55, 0.25]


def square(head=",0-14,15-59,60+", labels=BANDS, mark=",", order=(0, 1, 2)):
    rows = [mark.join([labels[i], *map(str, CONTACTS[i])]) for i in order]
    return "\n".join([head, *rows, ""])


def long(head, form="{a},{b},{c}", labels=BANDS):
    cells = [(a, b, CONTACTS[i][j]) for j, b in enumerate(labels) for i, a in enumerate(labels)]
    return head + "".join("\n" + form.format(a=a, b=b, c=c, d=c + 1) for a, b, c in cells)


def tall(head="age,people", form="{a},{n}", ages=AGES):
    rows = [
        form.format(a=a, n=n, m=20, f=n - 20, o=n + 50, p=n / 10, i=i + 1)
        for i, (a, n) in enumerate(ages.items())
    ]
    return "\n".join([head, *rows, ""])


def wide(head, *rows):
    return "\n".join([head + ",".join(AGES), *(r + ",".join(map(str, n)) for r, n in rows)])


def without(*labels):
    return {age: size for age, size in AGES.items() if age not in labels}


@pytest.fixture(scope="module")
def mixing(written):
    def read(matrix=None, people=None, bands=None):
        def path(content, name):
            content, choice = content if isinstance(content, tuple) else (content, "")
            return content if hasattr(content, "axes") else f"{written(content, name)}{choice}"

        matrix, people = (
            square() if matrix is None else matrix,
            tall() if people is None else people,
        )
        return read_mixing(path(matrix, "matrix"), path(people, "people"), bands, "age")

    return read


def assert_clean(found):
    assert found.contacts.tolist() == CONTACTS
    assert found.shares == pytest.approx(SHARES)


SHEET = [[None, *BANDS], *([band, *row] for band, row in zip(BANDS, CONTACTS, strict=True))]
HOME = "".join(f"\nhome,{a},{b},1" for a in BANDS for b in BANDS)
TURNED = pd.DataFrame(CONTACTS, BANDS, BANDS).T.to_csv(index_label="age of contact")
LAST = pd.DataFrame(CONTACTS, columns=BANDS).iloc[:, ::-1].assign(age=BANDS)
MATRICES = {
    "turned": (TURNED, "#exposed=columns"),
    "rows reversed": square("who,with_0-14,with_15-59,with_60+", order=(2, 1, 0)),
    "other spellings": square(",Under 15,15 to 59,60 and over", order=(1, 0, 2)),
    "mangled by R": square('"","X0.14","X15.59","X60."', order=(2, 0, 1)),
    "write.table": square('"0-14" "15-59" "60+"', [f'"{band}"' for band in BANDS], " "),
    "printed by R": square("     0-14 15-59 60+", mark="  "),
    "short header": square("0-14,15-59,60+"),
    "bare intervals": square("[0,15) [15,60) 60+", ["[0,15)", "[15,60)", "60+"], " "),
    "lowest ages": square("age,0,15,60", ["0", "15", "60"], order=(1, 2, 0)),
    "no row labels": "0-14,15-59,60+\n6.5,3.125,0.25\n1,8,0.75\n0.5,2.5,3\n",
    "only lowest ages above": "0,15,60\n6.5,3.125,0.25\n1,8,0.75\n0.5,2.5,3\n",
    "no header": square(""),
    "counted rows": square(labels=["1", "2", "3"]),
    "margins": "Contacts, all settings\n\n" + square() + "\nSource: a survey, 2019\n",
    "country first": square("country,age,0-14,15-59,60+", [f"Peru,{band}" for band in BANDS]),
    "labels last": LAST.to_csv(index=False),
    "labels last, rows counted": LAST.set_axis([1, 2, 3]).to_csv(),
    "labels last, and a country": LAST.assign(country="Peru").to_csv(index=False),
    "lowest ages last": LAST.set_axis([60, 15, 0, "age"], axis=1)
    .assign(age=[0, 15, 60])
    .to_csv(index=False),
    "labels last, no header": LAST[[*BANDS, "age"]].to_csv(index=False, header=False),
    "labels last, DataFrame": LAST,
    "totals": pd.DataFrame(CONTACTS, BANDS, BANDS).assign(Total=np.sum(CONTACTS, 1)).to_csv(),
    "remarks": square().replace("\n", ",checked\n"),
    "long, with a total": long("from,to,n") + "\nTotal,,25.625",
    "packed": gzip.compress(square().encode()),
    "long": long("age_contactor,age_cotactee,mean_number_of_contacts"),
    "long, contact first": long("cnt_age,part_age,mean,sd", "{b},{a},{c},{d}"),
    "long, from socialmixr": long("age.group,contact.age.group,contacts"),
    "long, from melt": long("Var1,Var2,value", labels=["0", "15", "60"]),
    "long, chosen": (long("x,y,z", "{b},{a},{c}"), "#columns=y,x,z"),
    "long, no header": (long(""), "#columns=1,2,3"),
    "long, one place": (long("place,from,to,n", "all,{a},{b},{c}") + HOME, "#place=all"),
    "workbook": {"only": [["A title"], [], *SHEET]},
    "named sheet": ({"Chad": [[1, 2], [3, 4]], "Côte d'Ivoire": SHEET}, "#côte d'ivoire"),
    "DataFrame": pd.DataFrame(CONTACTS, BANDS, BANDS).iloc[::-1],
    "long DataFrame": pd.read_csv(io.StringIO(long("participant,contact,rate"))),
}


@pytest.mark.parametrize("form", MATRICES)
def test_forms_of_a_matrix(mixing, form):
    assert_clean(mixing(matrix=MATRICES[form]))


@pytest.mark.parametrize("head", [[], [["X1", "X2", "X3"]]])
def test_a_sheet_without_labels(mixing, head):
    assert_clean(mixing(({"Peru": head + CONTACTS, "Togo": SHEET}, "#Peru"), bands=[0, 15, 60]))


YEARS = dict.fromkeys(range(15), 200 / 15) | dict.fromkeys(range(15, 60), 550 / 45)
YEARS |= dict.fromkeys(range(60, 85), 10)
SIZES = list(AGES.values())
PEOPLE = {
    "sexes": tall("Age,Males,Females", "{a},{m},{f}"),
    "sexes and total": tall("AgeGrp,PopMale,PopFemale,PopTotal", "{a},{m},{f},{n}"),
    "a row for each sex": tall("sex,age,value", "M,{a},{m}\nF,{a},{f}"),
    "and one for both": tall("age,sex,OBS_VALUE", "{a},M,{m}\n{a},T,{n}\n{a},F,{f}"),
    "coded sexes": tall("sex,age,count", "1,{a},{m}\n2,{a},{f}"),
    "other columns": tall("id,country,year,age,population,deaths", "{i},Peru,2020,{a},{n},{i}"),
    "a longer name": tall("age,Mid-year population,deaths", "{a},{n},{i}"),
    "another number": tall("age,number of deaths,residents", "{a},{i},{n}"),
    "derived columns": tall("age,population density,headcount", "{a},{i},{n}"),
    "sexes and per cent": tall("age,M,F,Percent,Sex ratio", "{a},{m},{f},{i},{o}"),
    "a heading": tall('Label,Estimate\nTotal population,"1,000"\nAGE,'),
    "per cent too": tall("age,inhabitants,per cent", "{a},{n},{p}%"),
    "size first": tall("", "{n},{a}"),
    "headed by a year": tall("group,2021"),
    "write.csv": tall('"","age","pop"', '"{i}","{a}",{n}'),
    "write.table": tall('"age" "pop"', '"{i}" "{a}" {n}'),
    "grouped thousands": tall(form='{a},"{n},000"'),
    "decimal chosen": (tall("a;n", "{a};{n},000").replace("70,000", "70"), "#decimal=comma"),
    "total first": tall("Total,1000"),
    "margins": "Table 2\nYear,2021\n\n" + tall() + "\nFigures are rounded to tens.\n",
    "single years": tall(ages=YEARS),
    "years as floats": tall("", "{a:.1f},{n}", YEARS),
    "Series": pd.Series(YEARS).to_csv(),
    "lowest ages": "lower.age.limit,population\n0,200\n15,290\n40,260\n60,250\n",
    "first and last age": "age_from,age_to,n\n0,14,200\n15,59,550\n60,,250\n",
    "start and span": "AgeGrpStart,AgeGrpSpan,PopTotal\n0,15,200\n15,45,550\n60,-1,250\n",
    "year chosen": (tall("year,age,n", "2019,{a},{o}\n2020,{a},{n}"), "#year=2020"),
    "column chosen": (tall("age,2019,2020", "{a},{o},{n}"), "#columns=age,2020"),
    "wide": wide("", ("", SIZES)),
    "wide, with a total": wide("Area,Year,All ages,", ("Peru,2020,1000,", SIZES)),
    "wide, by sex": wide("sex,", ("male,", [20] * 6), ("female,", [n - 20 for n in SIZES])),
    "wide, chosen": (wide("Area,", ("Chad,", [9] * 6), ("Peru,", SIZES)), "#area=peru"),
    "wide, lowest ages": "0,15,40,60\n200,290,260,250\n",
    "workbook": {"ages": [["Age", "People"], *map(list, AGES.items())]},
    "DataFrame": pd.DataFrame({"F": np.subtract(SIZES, 20), "M": 20}, index=list(AGES)),
    "Series of intervals": pd.Series(
        SIZES, pd.IntervalIndex.from_breaks([-1, 4, 14, 39, 59, 79, 110])
    ),
}


@pytest.mark.parametrize("form", PEOPLE)
def test_forms_of_a_population(mixing, form):
    assert_clean(mixing(people=PEOPLE[form]))


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"people": tall(ages=AGES | {"18-64": 600, "65+": 99})}, "['18-64', '65+'] overlap"),
        ({"people": tall(ages={"Under 1": 9} | AGES)}, "['Under 1'] overlap"),
        ({"people": tall(ages={"0-14": 200} | AGES)}, "['0-14'] overlap"),
        ({"people": tall(ages=AGES | {"Unknown": 7})}, "7 people of unknown age"),
        ({"people": tall(ages=AGES | {"Total": 1200})}, "add up to 1,000"),
        ({"people": tall(ages=without("80+") | {"60-79": 250})}, "nobody aged 80+"),
        ({"people": tall(ages={a: n for a, n in YEARS.items() if a < 60} | {60: 250})}, "aged 61+"),
        ({"people": tall("age,women")}, "only for 'women'"),
        ({"matrix": square().replace("60+", "60-79")}, "also has people aged 80+"),
    ],
)
def test_what_is_left_out_or_assumed_is_said(mixing, files, warning):
    with pytest.warns(UserWarning, match=re.escape(warning)):
        assert_clean(mixing(**files))


WITH_UNKNOWN = pd.DataFrame(np.pad(CONTACTS, (0, 1), constant_values=9), *[[*BANDS, "NA"]] * 2)
UNKNOWN = {
    "both": WITH_UNKNOWN.to_csv(quoting=2),
    "column": WITH_UNKNOWN.iloc[:-1].to_csv(),
    "row": WITH_UNKNOWN.iloc[::-1, :-1].to_csv(),
    "first": WITH_UNKNOWN.iloc[::-1, ::-1].to_csv(),
    "empty row": square() + "<NA>,NA,NA,NA\n",
    "no row labels": WITH_UNKNOWN.to_csv(index=False),
    "labels last": WITH_UNKNOWN.assign(age=WITH_UNKNOWN.index).to_csv(index=False),
    "long": WITH_UNKNOWN.stack().rename_axis(["from", "to"]).rename("n").to_csv(),
    "DataFrame": WITH_UNKNOWN.rename(index={"NA": np.nan}, columns={"NA": np.nan}),
}


@pytest.mark.parametrize("form", UNKNOWN)
def test_contacts_of_unknown_age_are_left_out(mixing, form):
    with pytest.warns(UserWarning, match="people of unknown age"):
        assert_clean(mixing(UNKNOWN[form]))


def test_north_america_is_no_unknown_age(mixing):
    found = mixing(square(",EU,AS,NA", ["EU", "AS", "NA"]), "area,n\nEU,20\nAS,55\nNA,25\n")
    assert_clean(found)


def test_a_finer_matrix_is_merged_into_the_bands(mixing):
    found = mixing(square(order=(2, 0, 1)), bands=[0, 60])
    assert found.labels == ["age_0_59", "age_60_plus"]
    assert found.shares == pytest.approx([0.75, 0.25])
    young = [(200 * 9.625 + 550 * 9) / 750, (200 * 0.25 + 550 * 0.75) / 750]
    assert found.contacts == pytest.approx(np.array([young, [3, 3]]))
    assert mixing(bands=60).labels == found.labels
    assert_clean(mixing(bands=[0, 15, 60]))
    for bands, message in (([0, 40], "starts at age 40"), ([15, 60], "from age 0 on")):
        with pytest.raises(InputError, match=message):
            mixing(bands=bands)


@given(st.integers(0, 10**6), st.sets(st.sampled_from(range(5, 80, 5)), min_size=1, max_size=9))
def test_merging_keeps_every_contact_and_its_counterpart(seed, cuts):
    rng = np.random.default_rng(seed)
    sizes, meetings = rng.uniform(1, 9, 17), rng.uniform(size=(16, 16))
    meetings += meetings.T
    contacts = meetings / np.append(sizes[:15], sizes[15:].sum())[:, None]
    with pytest.warns(UserWarning, match="16 groups"):
        found = read_mixing(
            contacts, dict(zip(range(0, 85, 5), sizes, strict=True)), [0, *sorted(cuts)], "age"
        )
    kept = sizes.sum() * found.shares[:, None] * found.contacts
    assert kept == pytest.approx(kept.T)
    assert kept.sum() == pytest.approx(meetings.sum())


def test_those_younger_than_the_matrix_are_left_out(mixing):
    with pytest.warns(UserWarning, match=r"aged 0-4, 7.0% of the population"):
        found = mixing(square().replace("0-14", "5-14"))
    assert found.shares * 930 == pytest.approx([130, 550, 250])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"people": tall(ages=without("40-59"))}, "ages 40-59 are missing"),
        ({"people": tall(ages=without("40-59") | {"5-79": 890})}, "ages 40-59 are missing"),
        ({"people": tall(ages={a: n for a, n in YEARS.items() if a != 33})}, "ages 33 are missing"),
        ({"people": tall().replace("15-39", "15-44")}, "'15-44' and '40-59' overlap"),
        ({"people": tall() + "0 to 4,70\n"}, "are the same ages"),
        ({"people": tall() + "80+,1\n"}, "Lines 7 and 8 are both for '80+'"),
        ({"people": tall("").replace("70", "NA")}, "line 2"),
        ({"people": tall().replace("80+,40", "80 years and over,")}, "line 7"),
        (
            {"people": tall("age,2019,2020", "{a},{o},{n}")},
            "#columns=age,2019 or #columns=age,2020",
        ),
        ({"people": tall("year,age,n", "2019,{a},{o}\n2020,{a},{n}")}, "#year=2019"),
        ({"people": tall("sex,age,n", "M,{a},{m}\nF,{a},{f}")[:-9]}, "lacks a sex for '80+'"),
        ({"people": (tall(), "#age=90")}, "Unknown age '90'"),
        ({"people": (tall(), "#Peru")}, "is not a workbook"),
        ({"people": wide("", ("", SIZES)).replace("80+", "80 onwards")}, "'80 onwards'"),
        ({"matrix": square().replace("15-59", "20-59")}, "No group holds the ages 15-19"),
        ({"matrix": square().replace("15-59", "10-59")}, "'0-14' and '10-59' overlap"),
        ({"matrix": square(",0-19,20-59,60+")}, "not the same groups"),
        ({"matrix": square().replace("6.5,3.125,0.25", "NA,NA,NA")}, "'0-14' has no data"),
        ({"matrix": square(",a,b,c", "abc").replace("6.5,3.125,0.25", ",,")}, "'a' has no data"),
        ({"matrix": "NA,NA,NA\n1,8,0.75\n0.5,2.5,3\n"}, "line 1"),
        ({"matrix": TURNED}, "#exposed=columns"),
        (
            {"matrix": square(",participant 0-14,participant 15-59,participant 60+")},
            "#exposed=rows",
        ),
        ({"people": tall("age,M,F,X", "{a},{m},{f},{i}")}, "#columns=age,M,F,X"),
        ({"matrix": long("x,y,z")}, "#columns=x,y,z to the file's name if the first is"),
        ({"matrix": long("from,to,n").rpartition("\n")[0]}, "'60+' with '60+'"),
        ({"matrix": long("place,from,to,n", "all,{a},{b},{c}") + HOME}, "#place=all"),
        ({"matrix": {"Peru": SHEET, "Togo": SHEET}}, "has 2 sheets"),
        ({"matrix": ({"Peru": SHEET}, "#Pero")}, "Did you mean 'Peru'"),
        ({"matrix": b"\xd0\xcf\x11\xe0" + bytes(500)}, "Save it as .xlsx"),
    ],
)
def test_what_could_be_misread_is_refused(mixing, files, message):
    with pytest.raises(InputError, match=re.escape(message)):
        mixing(**files)


def test_a_sheet_may_be_only_so_large(mixing, monkeypatch):
    monkeypatch.setattr(workbooks, "MOST_CELLS", 15)
    with pytest.raises(InputError, match="limit of 15 cells"):
        mixing({"only": SHEET})


def test_named_groups_are_matched_by_name(mixing):
    matrix = square("x,to_child,to_adult,to_elder", ["Child", "Adult", "Elder"], order=(1, 2, 0))
    found = mixing(matrix, "elder,25\nchild,20\nadult,55\n")
    assert dict(zip(found.labels, found.shares, strict=True))["Child"] == 0.2
    assert found.contacts[0].tolist() == [8, 0.75, 1]


def test_values_in_a_list_follow_the_rows_of_the_file(written):
    path, game = written(square(order=(2, 1, 0))), scenario("sir-distancing")
    with pytest.warns(UserWarning, match="in the order of those rows"):
        game = stratify(game, path, AGES, parameters={"a_i": [3, 2, 1]}, reciprocal=True)
    assert game.parameter("a_i_age_60_plus").value == 3


def test_it_says_what_was_read(mixing, caplog):
    with caplog.at_level(logging.INFO, "epinash"):
        mixing(MATRICES["long"], PEOPLE["sexes"])
    for words in ("'age_contactor' is the group exposed", "sum of 'Males' and 'Females'", "55.0%"):
        assert words in caplog.text


STYLES = [
    ("{0}-{1}", "{0}+"),
    ("{0} to {1} years", "{0} years and over"),
    ("[{0},{2})", "[{0},Inf)"),
    ("({3},{1}]", "({3},120]"),
    ("Y{0}-{1}", "Y_GE{0}"),
]


def labels_of(lowest, style):
    ends = pairwise(lowest)
    closed = [style[0].format(low, high - 1, high, low - 1) for low, high in ends]
    return [*closed, style[1].format(lowest[-1], 0, 0, lowest[-1] - 1)]


@given(
    seed=st.integers(0, 10**6),
    styles=st.tuples(*[st.sampled_from(STYLES)] * 3),
    is_long=st.booleans(),
    shape=st.sampled_from(["tall", "sexes", "wide"]),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", "."), None]),
)
def test_any_tables_survive_any_form(mixing, seed, styles, is_long, shape, dialect):
    rng = np.random.default_rng(seed)
    fine = [0, *sorted(rng.choice(np.arange(2, 96, 2), rng.integers(2, 15), replace=False))]
    lowest = [0, *sorted(rng.choice(fine[1:], rng.integers(1, len(fine)), replace=False))]
    contacts = rng.integers(1, 999, (len(lowest),) * 2) / 100
    men, women = rng.integers(1, 10**6, (2, len(fine)))

    def saved(frame):
        if dialect is None:
            return {"table": [list(frame.columns), *frame.to_numpy(dtype=object).tolist()]}
        return frame.to_csv(sep=dialect[0], decimal=dialect[1], index=False)

    matrix = pd.DataFrame(contacts, labels_of(lowest, styles[0]), labels_of(lowest, styles[1]))
    matrix = (
        matrix.sample(frac=1, random_state=seed, axis=1).rename_axis("participant").reset_index()
    )
    if is_long:
        matrix = matrix.melt("participant", var_name="contact")
    people = pd.DataFrame({"age": labels_of(fine, styles[2]), "male": men, "female": women})
    if shape != "sexes":
        people = people[["age"]].assign(population=men + women)
    people = people.sample(frac=1, random_state=seed)
    if shape == "wide":
        people = people.set_index("age").T

    found = mixing(saved(matrix.sample(frac=1, random_state=seed + 1)), saved(people))
    sizes = np.add.reduceat(men + women, np.searchsorted(fine, lowest))
    assert found.contacts.tolist() == contacts.tolist()
    assert found.shares == pytest.approx(sizes / sizes.sum())
