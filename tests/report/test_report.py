import copy
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.pipeline import measures
from hsmm_stan.pipeline.findings import find
from hsmm_stan.report import figures, recording
from tests.cli.support import QUICK, TINY, counts, run

HOSTILE = "=activity<img src=x onerror=alert(1)>$_$"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def truth():
    frame = counts(3, days=3)
    frame.iloc[60:240, 0] = 0  # taken off for an afternoon
    return frame


@pytest.fixture(scope="module")
def folder(truth, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    truth["activity"].rename(HOSTILE).to_csv(path := folder / "a&amp;b.csv")
    result = run(f"report {{}} -o {{}} --dwell geometric,negative-binomial {QUICK} --json", path, folder).json()
    assert len(result["comparison"]) == 2 and result["reliable"]
    return folder


def test_the_page_stands_alone_and_shows_names_as_text(folder):
    shown = Page((folder / "report.html").read_text("utf-8"))
    assert HOSTILE in shown.text and "a&amp;b.csv" in shown.text
    images = [attributes for tag, attributes in shown.tags if tag == "img"]
    assert len(images) == 7 and all(image["src"].startswith("data:image/png") and image["alt"] for image in images)
    assert not {tag for tag, _ in shown.tags} & {"script", "link", "iframe"}
    ids = {attributes.get("id") for _, attributes in shown.tags}
    for link in (attributes["href"] for tag, attributes in shown.tags if tag == "a"):
        assert link[1:] in ids or (folder / link).is_file()


def test_the_page_says_what_was_done(folder):
    text = Page((folder / "report.html").read_text("utf-8")).text
    for words in ("180 masked as non-wear", "epochs of 5 min", "square root", "Exact values of 0", hs.__version__):
        assert words in text


def test_the_measures_are_those_of_the_simulated_person(folder, truth):
    resting = (truth["truth"] == "rest").to_numpy()
    means = pd.read_csv(folder / "measures.csv", index_col="measure")["mean"]
    # The simulation knows nothing of waking within its rest, which the sleep model takes out.
    assert means["rest_per_day"] + means["waso_minutes"] / 60 == pytest.approx(24 * resting.mean(), abs=0.15)
    assert means["centre_of_rest"] == pytest.approx((12 + np.mean(np.flatnonzero(resting) % 1440) / 60) % 24, abs=0.15)
    onsets = truth.index[1:][resting[1:] & ~resting[:-1]]
    nights = pd.read_csv(folder / "nights.csv", parse_dates=["onset"])
    assert abs(pd.DatetimeIndex(nights["onset"]) - onsets).max() <= pd.Timedelta("10min")

    states = pd.read_csv(folder / "states.csv")
    assert ((states["state"] == "low") == resting[::5])[states["observed"]].mean() > 0.98
    assert not any(name.startswith("=") for name in states)
    assert pd.read_csv(folder / "bouts.csv")["steps"].sum() == states["observed"].sum()


def test_an_unreliable_fit_is_not_a_finding(folder, monkeypatch):
    monkeypatch.setattr(figures, "drawn", lambda *arguments: "data:,")
    sound = hs.load(folder / "fit.nc")
    sound._evidence[None, None] = Evidence(log_evidence=-900.0, se=0.01, method="warp3")
    stuck = copy.copy(sound)
    stuck._evidence = {(None, None): replace(sound.evidence(), log_evidence=-123.4, problems=("the chains disagree",))}
    apart = sound.posterior.assign(sd=sound.posterior["sd"] * (1 + sound.posterior["chain"]))
    stuck._groups = {**sound._groups, "posterior": apart}

    findings = find({"stuck": stuck, "sound": sound}, {})
    text = Page(recording.render(findings, {}, None)).text
    assert findings.name == "sound" and "123.4" not in text and "“stuck” is unreliable" in text

    html = recording.render(replace(findings, name="stuck", comparison=None), {}, None)
    assert "none of the figures below is a finding" in html and 'class="tiles"' not in html


def test_a_short_recording_gets_a_report_with_the_reason(tmp_path):
    counts(0)["activity"][:300].to_csv(tmp_path / "short.csv")
    (tmp_path / "nights.csv").write_text("from an earlier report")
    result = run(
        f"report {{}} -o {{}} --dwell geometric {TINY} --force --json", tmp_path / "short.csv", tmp_path
    ).json()
    assert {row["model"] for row in result["comparison"]} == {"2 states, geometric", "3 states, geometric"}
    assert "lasts 5 h, which is under a day" in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "nights.csv").empty and pd.read_csv(tmp_path / "measures.csv").empty


@pytest.mark.parametrize(("options", "words"), [("", "no times"), ("--file-epoch 20min", "no dates")])
def test_a_file_without_dates_gets_a_report_with_the_reason(tmp_path, monkeypatch, options, words):
    monkeypatch.setattr(figures, "drawn", lambda *arguments: "data:,")
    counts(0)["activity"][::20].to_csv(tmp_path / "bare.csv", index=False)
    line = f"report {{}} -o {{}} --states 2 --dwell geometric {TINY} {options} --json"
    assert words in run(line, tmp_path / "bare.csv", tmp_path).json()["no_daily_measures"]
    html = (tmp_path / "report.html").read_text("utf-8")
    assert words in html and "Actogram" not in html


def test_rest_is_not_guessed_for_other_signals(folder):
    fit = hs.load(folder / "fit.nc")
    assert "not a column of activity" in measures.why_no_rest(fit, {"activity": False})
    assert measures.why_no_rest(fit, {"activity": False}, ["low"]) is None


def test_the_count_of_bouts_leaves_out_the_gap(folder):
    findings = find({"only": hs.load(folder / "fit.nc")}, {})
    off = findings.bouts["start"].between("2024-03-04 13:05", "2024-03-04 15:55")
    assert not off.any() and findings.states["bouts"].sum() == len(findings.bouts)


def test_states_that_are_equally_active_are_not_read_as_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "drawn", lambda *arguments: "data:,")
    index = pd.date_range("2024-05-01", periods=400, freq="10min", name="time")
    y = np.random.default_rng(1).normal(20, np.where(np.arange(400) // 20 % 2, 3, 0.5))
    pd.Series(y, index, name="activity").to_csv(tmp_path / "even.csv")
    line = f"report {{}} -o {{}} --states 2 --dwell geometric --transform none {QUICK} --json"
    assert "does not say which is rest" in run(line, tmp_path / "even.csv", tmp_path).json()["no_daily_measures"]
    text = Page((tmp_path / "report.html").read_text("utf-8")).text
    assert text.index("their names still suit them") < text.index("This page describes")
    assert "The states are in order of: sd." in text


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
def test_a_track_says_how_much_of_the_file_it_used_and_writes_nothing_about_sleep(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "drawn", lambda *arguments: "data:,")
    rng, hours = np.random.default_rng(2), np.arange(1000)
    fixes = pd.DataFrame(
        np.cumsum(rng.normal(0, 0.003, (1000, 2)), axis=0) + np.array([10, 50]), columns=["longitude", "latitude"]
    )
    fixes.insert(0, "time", pd.Timestamp("2024-05-01") + pd.to_timedelta(hours, "h"))
    taken = ((hours < 250) | (hours >= 750)) & (hours % 10 != 5)
    fixes[taken].to_csv(tmp_path / "collar.csv", index=False)
    out = shutil.copytree(folder, tmp_path / "out")
    (out / "days.csv").write_text("day,weather\n1,fine\n")  # It is the user's own, since the page does not list it.
    (out / "report.html").write_bytes((out / "report.html").read_bytes().replace(b"./days.csv", b""))
    written = hs.write_report(tmp_path / "collar.csv", out, force=True, states=2, dwell="geometric", chains=1, draws=60)
    steps, text = (taken[1:] & taken[:-1]).sum(), Page(written.page.read_text("utf-8")).text
    assert f"sees only {steps / 999:.0%} of the steps" in text and f"sees {steps} steps" in text
    assert "55% failed, are absent or were left out. Splitting at long gaps dropped 50%" in text
    assert [name for name in ("measures", "nights", "days", "sleep") if (out / f"{name}.csv").exists()] == ["days"]
