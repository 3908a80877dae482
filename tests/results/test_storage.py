import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import convergence, dwell, emissions, priors, switching
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hsmm import program
from tests.released.release import Release
from tests.support import TWO_STATES, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
STORED = Path(__file__).parents[1] / "stored"


def subject(seed, length=150):
    rng = np.random.default_rng(seed)
    index = pd.date_range("2024-03-30 20:00", periods=length, freq="15min", tz="Europe/Paris", name="time")
    frame = hs.HSMM(2).simulate(index, TWO_STATES, seed=seed)
    frame["count"] = rng.poisson(1 + 6 * frame["state"]) * (rng.random(length) > 0.2)
    frame["speed"] = rng.normal(seed, seed, length)
    frame["place"] = pd.Categorical(rng.choice(["park", "home", "work"][: 4 - seed], length), ["work", "park", "home"])
    frame["label"] = np.where(rng.random(length) < 0.3, np.array(["still", "moving"])[frame["state"]], None)
    return frame.drop(index[20:25])


def elaborate_fit():
    model = hs.HSMM(
        ["still", "moving"],
        emission={"y": emissions.Gaussian(ar=1), "count": emissions.Poisson(zero_inflated=True, formula="place")},
        dwell=[dwell.Poisson(dwell.Prior(pd.Timedelta("3h"), "1h"), formula="scale(speed)"), dwell.Free(threshold=3)],
    )
    frame = subject(1)
    parts = {"first": frame[:90], "second": frame[90:]}
    return quick_fit(
        model, parts, covariates=parts, labels={name: part["label"] for name, part in parts.items()}, draws=60
    )


@pytest.fixture(scope="module")
def fit():
    return elaborate_fit()


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_is_the_same_in_every_method(fit, saved):
    loaded, other = hs.load(saved), subject(2)
    assert loaded.model == fit.model and loaded.warnings == fit.warnings and loaded.posterior.equals(fit.posterior)
    assert loaded.evidence() == fit.evidence()
    for method in (
        lambda f: f.summary(),
        lambda f: f.decode(draws=5),
        lambda f: f.decode(other, covariates=other, draws=5),
        lambda f: f.bouts(draws=2),
        lambda f: f.residuals(draws=2),
        lambda f: f.coefficients(),
        lambda f: f.forecast(2, recording="first", future_covariates=other[:2], draws=5)[["still", "y_mean"]],
    ):
        pd.testing.assert_frame_equal(method(loaded), method(fit))


def test_a_new_process_decodes_another_subject_with_the_first_scaling_and_levels(fit, saved, tmp_path):
    other = subject(2)
    other.to_pickle(tmp_path / "other.pkl")
    script = "import hsmm_stan as hs, pandas as pd; d = pd.read_pickle('other.pkl')\n"
    script += "print(hs.load('fit.nc').decode(d, covariates=d, draws=5)['still'].sum())"
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert float(printed.stdout) == pytest.approx(fit.decode(other, covariates=other, draws=5)["still"].sum())
    speeds = fit._data_.covariates["speed"].ffill()
    coefficients = fit._flat["dwell_coef"][:, 0]
    expected = 1 + np.exp(coefficients @ [1, (3 - speeds.mean()) / speeds.std()]).mean()
    assert hs.load(saved).expected_dwell({"speed": [3.0]}).loc["still", "mean"].item() == pytest.approx(expected)


def test_arviz_opens_it(fit, saved):
    opened = convergence.arviz().from_netcdf(saved)
    np.testing.assert_array_equal(opened.posterior["y_mean"].sel(state="moving"), fit.posterior["y_mean"][..., 1])
    assert opened.sample_stats["diverging"].dtype == bool


@pytest.mark.parametrize(
    "model",
    [
        hs.HSMM(2, emission=emissions.MultivariateGaussian(), dwell=dwell.PoissonMixture(), ordered=False),
        hs.HSMM(
            2, emission=emissions.PSpline(3), dwell=dwell.Geometric(), switching=switching.Logit("harmonic(step, 9)")
        ),
        hs.HSMM(
            [3, 7],
            emission=emissions.GaussianMixture(),
            dwell=dwell.Poisson([priors.Gamma(2, 1), priors.HalfNormal(9)]),
        ),
    ],
)
@pytest.mark.parametrize("index", [pd.RangeIndex(5, 150), np.arange(145) / 4, [f"row {i}" for i in range(145)]])
def test_other_models_and_indexes_come_back(model, index, tmp_path):
    fit = model.fit_ml(subject(1)[["y", "speed"]].set_axis(index), seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = hs.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.aic) == (fit.model, fit.aic)
    pd.testing.assert_frame_equal(loaded.decode(), fit.decode(), check_index_type=False)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-30", periods=145, freq="30min", tz="Europe/London"),
        pd.date_range("2024-01-01", periods=145, freq="24h"),
        pd.timedelta_range(0, periods=145, freq="250ms"),
    ],
)
def test_a_regular_index_keeps_its_frequency(index, tmp_path):
    hs.HSMM(2, dwell=dwell.Geometric()).fit_ml(subject(1)["y"].set_axis(index), seed=1).save(tmp_path / "fit.nc")
    loaded = hs.load(tmp_path / "fit.nc").decode().index
    assert loaded.equals(index) and loaded.freq == index.freq


def test_format_version_1_still_opens():
    fit, other = hs.load(STORED / "hsmm-format-1.nc"), subject(2)
    assert fit.states == ("still", "moving") and str(fit.decode(draws=2).index.levels[1].tz) == "Europe/Paris"
    decoded = fit.decode(other, covariates=other, draws=20)
    assert ((decoded["state"] == "moving") == other["state"]).mean() > 0.97
    # The stored log densities pin the meaning of every stored prior, parameter and covariate. They leave out what the
    # autoregression carries over a gap of five steps, which is of the order of its coefficient to the sixth power.
    raw, carried = (
        fit._structure.layout.unconstrain(fit._values[:20]),
        np.abs(fit._flat["y_ar"][:20]).max(axis=(1, 2)) ** 6,
    )
    change = program.target(fit._structure).log_densities(raw) - fit.idata.sample_stats["lp"][0, :20].to_numpy()
    assert (np.abs(change) < 1e-6 + 20 * carried).all()


def test_damaged_foreign_and_newer_files_are_explained(saved, tmp_path):
    whole, broken = saved.read_bytes(), tmp_path / "broken.nc"
    for size in (0, 100, len(whole) // 2, len(whole) - 1):
        broken.write_bytes(whole[:size])
        with pytest.raises(DataError, match="truncated"):
            hs.load(broken)
    with h5py.File(saved, "r+") as file:
        file.attrs["hsmm_stan_format"] = 99
    with pytest.raises(DataError, match=r"newer format \(99.*Upgrade"):
        hs.load(saved)
    with h5py.File(saved, "r+") as file:
        del file.attrs["hsmm_stan_format"]
    with pytest.raises(DataError, match="not one written by"):
        hs.load(saved)


def test_a_file_cannot_run_python_through_its_formula(saved):
    with h5py.File(saved, "r+") as file:
        text = file.attrs["hsmm_stan_description"]
        text = text.decode() if isinstance(text, bytes) else text
        file.attrs["hsmm_stan_description"] = text.replace("scale(speed)", "print(speed)")
    with pytest.raises(ModelError, match="cannot hold"):
        hs.load(saved)


def test_a_failed_save_leaves_the_old_file(fit, saved, monkeypatch):
    before = saved.read_bytes()

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


FULL_DISK = """
import resource, signal, sys
import hsmm_stan as hs

fit, path, limits = hs.load(sys.argv[1]), sys.argv[1], resource.getrlimit(resource.RLIMIT_FSIZE)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for room in (0, 3000, 20_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        fit.save(path)
    except OSError as error:
        print(error)
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
print(len(fit.decode(draws=1)), "steps")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of a process's files")
def test_a_full_disk_gives_one_error_and_leaves_the_old_file(tmp_path):
    Release("0.2.0").fit("default").save(path := tmp_path / "fit.nc")
    old = path.read_bytes()
    ended = subprocess.run([sys.executable, "-c", FULL_DISK, path], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "") and ended.stdout.endswith("steps\n")
    assert ended.stdout.count(f"Free some space, or write elsewhere: '{path}'") == 3
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == old
