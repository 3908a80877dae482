"""`hsmm-stan cohort --subjects`."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.tables.subject_table import read_subject_table
from tests.cli.support import counts, run
from tests.report.test_report import Page

ODD = "=<b>ill</b>"
OPTIONS = "--formula group --reference group=well --states 2 --dwell geometric --chains 2 --draws 200 --warmup 100"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Those who are ill move three times as much. The table lies among the recordings, and one of those is broken."""
    (folder := tmp_path_factory.mktemp("cohort") / "study").mkdir()
    for n in range(4):
        (counts(n)["activity"].resample("5min").sum() * (1 + 2 * (n % 2))).to_csv(folder / f"00{n}.csv")
    (folder / "004.csv").write_text("nothing")
    (folder / "table.csv").write_text("id;group\n" + "".join(f"00{n};{ODD if n % 2 else 'well'}\n" for n in range(5)))
    return folder


@pytest.mark.slow
def test_the_page_and_its_tables_from_a_cluster_and_then_resumed(files, tmp_path):
    distributed = pytest.importorskip("distributed")
    line, out = f"cohort {{}} --subjects {{}} -o {{}} {OPTIONS} --json", tmp_path / "out"
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, local_directory=tmp_path, **loopback) as cluster:
        result = run(f"{line} --scheduler {cluster.scheduler_address}", files, files / "table.csv", out).json()
    contrasts = pd.DataFrame(result["contrasts"]).set_index("quantity")
    assert contrasts.loc["mean[high]", "probability_positive"] > 0.9 and "rest_per_day" in contrasts.index
    assert set(pd.read_csv(out / "contrasts.csv")["contrast"]) == {f"'{ODD} minus well"}
    assert set(pd.read_csv(out / "subjects.csv")["group"]) == {"well", f"'{ODD}"}

    page = Page((out / "study.html").read_text("utf-8"))
    assert f"{ODD} minus well" in page.text and "4 recordings included · 1 left out" in page.text
    assert result["failures"][0]["name"] == "004" and result["failures"][0]["error"][:20] in page.text
    assert all(text[:60] in page.text for text in result["warnings"])
    links = [
        attributes["href"] for tag, attributes in page.tags if tag == "a" and not attributes["href"].startswith("#")
    ]
    assert all((out / link).is_file() for link in links) and sum(link.startswith("reports/") for link in links) == 4
    assert sum(tag == "img" for tag, _ in page.tags) == 1 and sum(tag == "b" for tag, _ in page.tags) == 1
    np.testing.assert_allclose(hs.load(out / "study.nc").contrast("group")["mean"], contrasts["mean"])

    written = {path: path.stat().st_mtime_ns for path in [*out.glob("reports/*"), *out.glob("subjects/*/*")]}
    assert run(line, files, files / "table.csv", out).json()["contrasts"] == result["contrasts"]
    assert written == {path: path.stat().st_mtime_ns for path in [*out.glob("reports/*"), *out.glob("subjects/*/*")]}


def test_mistakes_are_refused_before_any_work(files, tmp_path):
    (table := tmp_path / "table.csv").write_text("id,group\n000,a\n1,b\n")
    for options, words in (
        (f"--subjects {table} --formula group --pattern '00[01].csv'", "table: '001'. These have a row but no"),
        ("--formula group", "--formula needs the table"),
        (f"--subjects {table} --reference group=c", "The table has ['a', 'b']"),
    ):
        ran = run(f"cohort {{}} -o {{}} {options}", files, tmp_path / "out")
        assert ran.status and words in " ".join(ran.err.split()) and not (tmp_path / "out").exists()


def test_a_table_of_subjects_is_not_misread_in_silence(tmp_path):
    (path := tmp_path / "table.csv").write_text(
        'Our study\nid,group,income,Start\na,control,"1,204.25",01/03/2024 12:00\nb,Control.,３１,\n', "utf-8"
    )
    with pytest.raises(DataError, match="day_first"):
        read_subject_table(path)
    with pytest.warns(DataWarning, match="'control', 'Control.' are spelled nearly alike"):
        table = read_subject_table(path, day_first=True)
    assert table["income"].tolist() == [1204.25, 31] and table["start"].tolist() == [
        pd.Timestamp("2024-03-01 12:00"),
        pd.NaT,
    ]


def test_a_table_of_subjects_keeps_its_text(tmp_path):
    text = "Nr;Größe;Alter;Mittel\n007;1,82;40-44;none\n\nNA;;25;x\n"
    (path := tmp_path / "table.csv").write_bytes(text.encode("utf-16"))
    table = read_subject_table(path)
    assert table.index.tolist() == ["007", "NA"] and table["Alter"].tolist() == ["40-44", "25"]
    assert table["Größe"].tolist() == pytest.approx([1.82, np.nan], nan_ok=True) and table["Mittel"].iloc[0] == "none"
    table.to_excel(tmp_path / "table.xlsx")
    pd.testing.assert_frame_equal(read_subject_table(tmp_path / "table.xlsx"), table)
    path.write_text("id,group\n")
    with pytest.raises(DataError, match="a row for each subject"):
        read_subject_table(path)
