"""Raw files and consumer exports as the subjects of a cohort, and what the automatic preparation makes of them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.pipeline import sources
from hsmm_stan.pipeline.preparation import Preparation
from hsmm_stan.study import subjects
from tests.io import raw_files as files
from tests.io.test_consumer import folder

AUTO = Preparation(transform="auto", epoch="auto", nonwear="auto")
UTC = {"timezone": "UTC"}


def account(count):
    return {
        f"steps-2024-03-0{4 + day}.json": files.fitbit_day([count], start=files.START + pd.Timedelta(days=day))
        for day in (0, 1)
    }


@pytest.fixture
def study(tmp_path):
    members = {f"ann/Fitbit/{name}": content for name, content in account(1).items()}
    members |= {"ann/Fitbit/sleep.csv": b"x\n1\n", "notes/read.txt": b"words"}
    members["bob/apple_health_export/export.xml"] = files.apple([files.apple_record("StepCount", 0, 60, 3)])
    root = folder(tmp_path / "study", members)
    files.archive(root / "cy.zip", account(2))
    files.cwa(root / "dee.cwa", files.wrist(2, 100), 100)
    return root


def test_each_file_or_folder_of_an_export_is_one_subject(study):
    contents = {name: sources.load(source) for name, source in subjects.gather(study, "*", {}).items()}
    frames = {name: content.frame(UTC) for name, content in contents.items()}
    assert [frames[name]["steps"].sum() for name in ("ann", "bob", "cy")] == [2, 3, 4]
    assert list(frames) == ["ann", "bob", "cy", "dee"] and len(frames["dee"]) == 24
    assert len(pickle.dumps(contents["dee"])) < 1000
    assert list(subjects.gather(study, "**/*", {})) == ["ann", "bob", "cy", "dee", "notes/read"]
    assert list(subjects.gather(study / "ann" / "Fitbit", "*.json", {})) == ["Fitbit"]
    assert list(subjects.gather(study.parent, "**/*", {}))[:2] == ["study/ann", "study/bob"]


def test_a_distant_worker_gets_the_epochs_and_a_changed_file_is_noticed(study):
    content = sources.load(study / "ann")
    portable, expected = content.portable(UTC), content.frame(UTC)
    (study / "ann/Fitbit/steps-2024-03-05.json").unlink()
    pd.testing.assert_frame_equal(portable.frame(UTC), expected)
    assert portable.digest() == content.digest() != sources.load(study / "ann").digest()


def test_enmo_is_masked_where_the_device_lay_still(tmp_path):
    frame = hs.read(files.gt3x(tmp_path / "a", files.wrist(780, 10, off_wrist=range(120, 300)), 10))
    assert (frame["activity"] == 0).mean() < 0.01
    y = AUTO.apply(frame).y["activity"]
    assert np.flatnonzero(y.isna()).tolist() == list(range(24, 60))
    np.testing.assert_allclose(y.dropna(), np.sqrt(frame["activity"].resample("5min").mean())[y.notna()])


@pytest.mark.parametrize(("pulse", "masked"), [(False, 20 * 60), (True, 23 * 60)])
def test_a_night_without_steps_is_not_non_wear(tmp_path, pulse, masked):
    hours = [(9, 70, 8), (0, 55, 9), (9, 70, 8), (0, None, 3), (9, 70, 8), (0, None, 20), (9, 70, 1)]
    steps, pulses = ([row[column] for row in hours for _ in range(60 * row[2])] for column in (0, 1))
    members = {"steps-2024-03-04.json": files.fitbit_day(steps)}
    members |= {"heart_rate-2024-03-04.json": files.fitbit_day(pulses, heart=True)} if pulse else {}
    frame = hs.read(folder(tmp_path, members), **UTC)
    for settings in (AUTO, Preparation(("steps",), "auto", "auto", "auto")):
        assert settings.apply(frame).source["masked"] == masked
