"""Tables with a row for each subject, as spreadsheets and statistics programs save them."""

import random
import warnings

import pandas as pd
import pytest

from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.tables.subject_table import read_subject_table

from .test_fuzz import ROUNDS, mutate

TEXT = "file,person,family_id,arm,age\na,01,1,x,30\nb,1,1,y,41.5\nc,1.10,2,x,\nd,1.1,3,y,52\n"


def test_ids_stay_text_in_any_column(write):
    table = read_subject_table(write(TEXT))
    assert table["person"].tolist() == ["01", "1", "1.10", "1.1"] and table["family_id"].tolist() == list("1123")
    assert table["age"].sum() == 123.5
    renamed = write(TEXT.replace("person", "pair"))
    assert read_subject_table(renamed, ids=["pair"])["pair"].tolist() == table["person"].tolist()
    assert read_subject_table(write("id,patient,lipid\na,0,1.10\nb,1,02\n")).sum().tolist() == [1, 3.1]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "Our study\nMade by:,Ann,on,Monday\n\n" + text,
        lambda text: "Our study,wave,two,\n" + text,
        lambda text: "# a, b, c, d, e\n" + text + "# the end\n",
        lambda text: text.replace("\na,", "\n,,,,(years)\na,"),
        lambda text: text.replace("\nc,", "\n,,,,\n" + text.split("\n")[0] + "\nc,"),
        lambda text: "\n".join(f",{line},," for line in text.split("\n")),
    ],
)
def test_what_stands_around_the_table_is_passed_over(write, change):
    pd.testing.assert_frame_equal(read_subject_table(write(TEXT)), read_subject_table(write(change(TEXT))))


def test_row_numbers_and_totals_are_no_subjects(write):
    assert read_subject_table(write('"","id","age"\n"1","a",3\n"2","b",4\n')).index.tolist() == ["a", "b"]
    with pytest.warns(DataWarning, match="totals"):
        assert len(read_subject_table(write(TEXT + "Mean,,,,41\n"))) == 4


def test_subjects_in_a_later_column_and_serial_dates(write):
    table = read_subject_table(write("arm,id,start\nx,a,45355.5\nx,b,\n"))
    assert table["arm"].to_dict() == {"a": "x", "b": "x"} and table.at["a", "start"] == pd.Timestamp("2024-03-04 12:00")


def test_a_stata_file_gives_whole_ids_and_labels(tmp_path):
    frame = pd.DataFrame({"id": [101.0, 102.0], "arm": pd.Categorical(["drug", "placebo"]), "dose": [1.125, 250]})
    frame.to_stata(tmp_path / "table.dta", write_index=False)
    table = read_subject_table(tmp_path / "table.dta")
    assert table.to_dict("index") == {"101": {"arm": "drug", "dose": 1.125}, "102": {"arm": "placebo", "dose": 250}}


def test_no_message_offers_an_option_that_is_not_there(write):
    with pytest.raises(DataError, match=r"thousands\. Write the numbers with a decimal point"):
        read_subject_table(write('id,income\na,"1,234"\nb,500\n'))


def test_any_change_gives_a_table_or_a_data_error(write):
    rng = random.Random(1)
    for _ in range(2 * ROUNDS):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DataWarning)
            try:
                table = read_subject_table(
                    write(mutate(TEXT.replace("arm", rng.choice(["arm", "start"])).encode(), rng))
                )
            except DataError:
                continue
        assert len(table) and table.columns.is_unique
