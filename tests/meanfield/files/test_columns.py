"""Columns that look like those wanted, and are not."""

import pytest

from meanfield import InputError, read_degrees
from meanfield.files.groups.populations import population_of


@pytest.mark.parametrize(
    "text", ['"","x"\n"1",3\n"2",2\n"3",2\n"4",5\n', ",0\n0,3\n1,2\n2,2\n3,5\n"]
)
def test_row_numbers_are_not_taken_for_degrees(tmp_path, text):
    path = tmp_path / "degrees.csv"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="more than one reading"):
        read_degrees(path)
    assert read_degrees(f"{path}#columns=2") == {2: 0.5, 3: 0.25, 5: 0.25}


def test_a_sex_ratio_is_no_size(tmp_path):
    path = tmp_path / "people.csv"
    rows = (
        "age,males,females,males per 100 females\n0-19,52,50,104\n20-64,90,100,90\n65+,20,40,50\n"
    )
    path.write_text(rows, encoding="utf-8")
    assert population_of(path, []).sizes.tolist() == [102, 190, 60]
