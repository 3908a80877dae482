"""Runs the Python in the README and the docs, a page at a time and with fewer draws, and follows their links."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.toolchain import library

ROOT = Path(__file__).parents[1]
FILES = (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md")))
PAGES = {page.relative_to(ROOT).as_posix(): page for page in FILES}
CODE = {name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for name, page in PAGES.items()}


@pytest.fixture
def users_files(tmp_path, monkeypatch):
    """The files that the pages speak of."""
    monkeypatch.chdir(tmp_path)
    subjects = {f"S0{seed}": hs.examples.activity(2, seed=seed)[["activity"]] for seed in (1, 2)}
    pd.concat(subjects, names=["subject"]).to_csv("study.csv")
    Path("activity.stan").write_text(library.example_files()["activity.stan"])
    Path("study").mkdir()
    for name, frame in subjects.items():
        frame.to_csv(f"study/{name}.csv")
    counts = np.random.default_rng(1).poisson(10 * np.repeat(subjects["S01"]["activity"], 5))
    header = ["Simulated", "04-Mar-2024", "12:00", " 4 ", "40", "V123456", "X"]
    Path("recording.awd").write_text("\n".join([*header, *map(str, counts)]) + "\n")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
@pytest.mark.parametrize("page", [name for name in PAGES if CODE[name]])
def test_the_code_runs(page, users_files, monkeypatch):
    for model in (hs.HSMM, hs.SplineHMM, hs.HarmonicHMM, hs.ConditionalHMM, hs.StanModel):
        monkeypatch.setattr(
            model.fit, "__kwdefaults__", model.fit.__kwdefaults__ | {"chains": 2, "draws": 100, "warmup": 60}
        )
    names = {}
    for block in CODE[page]:
        exec(compile(block, page, "exec"), names)
    plt.close("all")
    assert names["hs"] is hs


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{path}#{anchor}"


def test_every_page_is_in_the_navigation():
    listed = set(re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text("utf-8")))
    assert {name.removeprefix("docs/") for name in PAGES if name.startswith("docs/")} <= listed


def test_the_pages_that_the_source_names_exist():
    sources = [*ROOT.glob("hsmm_stan/**/*.py"), *ROOT.glob("stan/**/*.*"), *ROOT.glob("notebooks/*.ipynb")]
    assert {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))} <= set(PAGES)
