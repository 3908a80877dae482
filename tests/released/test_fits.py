"""The fits and cohort folders that each release wrote open whole, and give what they gave then."""

import math

import pytest

import hsmm_stan as hs
from hsmm_stan.convergence import scalars
from tests.released import values
from tests.released.release import RELEASES

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")

# Values that differ from a release's on purpose, as (version, fit, kind): why. Each must still be computed.
CORRECTED = {
    ("0.1.0", name, "model"): "cr and cc gain constraints=None, which keeps the columns that were fitted"
    for name in ("formula-cr-cc", "formula-cr-switching", "conditional-on-hsmm")
}
_DENSITIES = ("decode", "log_likelihood", "log_density", "evidence")
CORRECTED |= {("0.1.0", "autoregressive-gaps", kind): "missing values are summed out" for kind in _DENSITIES}
CORRECTED |= {
    ("0.1.0", "autoregressive-correlated", kind): "the first step has the stationary covariance between channels"
    for kind in ("decode", "decode_new", "log_likelihood", "log_density")
}
CORRECTED |= {
    ("0.1.0", name, "log_likelihood"): "a stationary start goes round with the time of day, though not in a saved fit"
    for name in ("logit-markov",)
}
_CURVED = ("formula-cr-cc", "formula-cr-switching", "formula-log-links", "logit-markov")
CORRECTED |= {
    (version, name, "summary"): "a plain parameter under a curved term is averaged over the data"
    for version, names in (("0.1.0", _CURVED), ("0.2.0", (*_CURVED, "smooths")))
    for name in names
}
CORRECTED["0.1.0", "coef-without-formula", "model"] = "the prior that was ignored is dropped"
CORRECTED["0.1.0", "unordered-mixed-dwell", "evidence"] = "each state gets its turn with each family"
CORRECTED["0.1.0", "cohort", "population"] = "the prior counts once, and not once for each subject"

TOLERANCES = {"log_density": 1e-9, "log_likelihood": 1e-9, "evidence": 1e-4}
# These evidences add up the heights of fresh climbs, at each period or for each deal of the families. The releases'
# own climbs stopped when a step gained under 0.001 nats, so another optimiser cannot repeat them more closely.
CLIMBED = ("harmonic-estimated", "harmonic-estimated-recordings", "unordered-mixed-dwell")
MARKS = {"custom": pytest.mark.slow}  # It compiles a program of its own.
SAMPLED = dict.fromkeys(("evidence", "population"), pytest.mark.slow)  # These may sample afresh.
PINS = [
    pytest.param(
        release, name, kind, id=f"{release.version}-{name}-{kind}", marks=SAMPLED.get(kind, MARKS.get(name, ()))
    )
    for release in RELEASES
    for name in [*release.names, "cohort"]
    for kind in release.record(name)["values"]
]


@pytest.mark.parametrize(("release", "name", "kind"), PINS)
def test_a_stored_result_stands(release, name, kind):
    record = release.record(name)
    expected, tolerance = record["values"][kind], TOLERANCES.get(kind, 1e-8)
    if kind == "evidence" and record["values"].get("model", {}).get("class") == "SplineHMM":
        tolerance = 5 * expected["se"]  # Annealing runs chains, which another processor's rounding leads elsewhere.
    if kind == "evidence" and name in CLIMBED:
        tolerance = 5e-3
    actual = values.computed(release, name, kind, record)
    if (name, kind) == ("cohort", "population") and (release.version, name, kind) not in CORRECTED:
        # This is sampled afresh too, and two subjects say little. So the estimates are held to about 15%.
        expected, actual = (
            {key: math.log(row["estimate"]) for key, row in rows.items()} for rows in (expected, actual)
        )
        tolerance = 0.15
    differing = list(values.differences(expected, actual, tolerance))
    if (release.version, name, kind) in CORRECTED:
        assert differing, "This is listed as corrected, but has not changed."
    else:
        assert not differing, "\n".join(differing[:20])


@pytest.mark.parametrize(("version", "name"), [key[:2] for key in CORRECTED if key[2] == "summary"])
def test_the_draws_behind_a_corrected_summary_stand(version, name):
    release = next(release for release in RELEASES if release.version == version)
    means = {label: draws.mean() for label, draws in scalars(release.fit(name).posterior)}
    assert not list(values.differences(release.record(name)["values"]["summary"], means, 1e-8))


@pytest.mark.parametrize(
    ("release", "name"),
    [pytest.param(r, name, id=f"{r.version}-{name}", marks=MARKS.get(name, ())) for r in RELEASES for name in r.names],
)
def test_a_stored_fit_keeps_its_meaning_when_saved_again(release, name, tmp_path):
    fit = release.fit(name)
    fit.save(tmp_path / "again.nc")
    again = hs.load(tmp_path / "again.nc")
    assert again.model == fit.model
    if isinstance(fit, hs.Study):
        assert again.population().equals(fit.population())
        again, fit = again.subject("S1"), fit.subject("S1")
    assert again.decode(draws=2).equals(fit.decode(draws=2))


@pytest.mark.parametrize(
    "actual",
    [{"a": [1.0, 2 + 2e-9], "b": "x"}, {"a": [1.0], "b": "x"}, {"a": [1.0, float("nan")], "b": "x"}, {"a": [1.0, 2.0]}],
)
def test_a_changed_or_lost_value_is_found(actual):
    expected = {"a": [1.0, 2.0], "b": "x"}
    assert len(list(values.differences(expected, actual, 1e-9))) == 1
    assert not list(values.differences(expected, expected | {"new": 1}, 1e-9))
