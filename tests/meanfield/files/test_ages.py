import pytest

from meanfield.files.ages import ages_of

SPELLINGS = [
    "0-4|5-17|18+",
    "00–04|05 - 17|18 plus",
    "Under 5 years|5 to 17 years|18 years and over",
    "Aged 4 years and under|Aged 5 to 17 years|Aged 18 years and over",
    "Less than 5 years|From 5 to 17 years|18 years or over",
    "Y_LT5|Y5-17|Y_GE18",
    "Y_LT5|Y5-17|Y_OPEN",
    "Y0T4|Y5T17|Y_GE18",
    "[0,5)|[5,18)|[18,Inf)",
    "[0,5)|[5,18)|18+",
    "(-1,4]|(4,17]|(17,120]",
    "[0,4]|(4,17]|(17,Inf]",
    "(-0.001, 4.0]|(4.0, 17.0]|(17.0, 100.0]",
    "0-5|5-18|18+",
    "0|5|18",
    "0.0|5.0|18+",
    "X0.4|X5.17|X18.",
    "X.0.5.|X.5.18.|X.18.Inf.",
    "age_0_4|age_5_17|age_18_plus",
    "contact_0-4|contact_5-17|contact_18+",
    "<5|5-17|>=18",
    "≤4|5-17|>17",
    "0-4|5-17|over 18",
    "0-4y|5-17 yrs|18+ years",
    "unter 5 Jahre|5 bis unter 18 Jahre|18 Jahre und älter",
    "0 à 4 ans|5 à 17 ans|18 ans ou plus",
]


@pytest.mark.parametrize("labels", SPELLINGS)
def test_spellings_of_three_bands(labels):
    assert ages_of(labels.split("|")) == [(0, 5), (5, 18), (18, float("inf"))]


@pytest.mark.parametrize(
    ("labels", "meant"),
    [
        ("0|1|2|5|6", "0|1|2|5|6+"),
        ("0|1|5|10|15", "0|1-4|5-9|10-14|15+"),
        ("0|1-4|10-14", "0|1-4|10-14"),
        ("0-1|1-4|5-9", "0|1-4|5-9"),
        ("Y_LT1|Y1|Y2|Y_OPEN", "0|1|2|3+"),
        ("0-4|05-Sep|Oct-14", "0-4|5-9|10-14"),
        ("(0,5]|(5,10]", "1-5|6-10"),
    ],
)
def test_labels_are_read_together(labels, meant):
    assert "|".join(map(str, ages_of(labels.split("|")))) == meant


@pytest.mark.parametrize(
    "labels", ["ward 1|ward 2", "2019|2020", "2.5|7.5", "9-5|10+", "men 0-4|women 0-4", "3 months"]
)
def test_what_is_no_age(labels):
    assert ages_of(labels.split("|")) is None
