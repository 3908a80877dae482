"""The hidden Markov model with free-knot spline emissions."""

from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hsmm_stan import convergence, priors
from hsmm_stan._checks import checked_states, listed, numbers, one_of, run_sizes, settled_seed, whole_number
from hsmm_stan._spec import Spec
from hsmm_stan._types import Array, Seed, State
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.dwell import Geometric
from hsmm_stan.dwell.belief import Prior
from hsmm_stan.dwell.dwells import check_dwell
from hsmm_stan.errors import ConvergenceWarning, ModelError, ModelWarning
from hsmm_stan.models.hsmm.criticism import empty_states
from hsmm_stan.models.spline.fit import SplineFit
from hsmm_stan.models.spline.sampler import chain, output
from hsmm_stan.models.spline.sampler.problem import LEAST_KNOTS
from hsmm_stan.models.spline.sampler.support import choose_support, mass_numbers
from hsmm_stan.models.spline.sampler.transitions import with_dwell_prior
from hsmm_stan.switching.matrix import concentrations

MOST_KNOTS, MOST_MASSES = 500, 100
GOOD_R_HAT, GOOD_KNOTS_R_HAT = 1.05, 1.3
REPEATED_SHARE = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class SplineHMM(Spec):
    """A hidden Markov model whose emissions are mixtures of cubic B-splines, with the knots learnt from the data.

    states:            a number, or their names in order of increasing mean.
    knots:             "shared" by the states, or "per_state", which suits five states or more.
    point_masses:      values with a probability of their own, such as [0]; or "frequent" to take them from the data.
    bounds:            (low, high) of the splines. By default the data's range and a tenth more on each side.
    min_spacing:       the least distance between knots. By default the resolution of the data.
    max_knots:         the number of interior knots is equally likely to be anything from 2 to this.
    min_concentration: the least concentration of the weights' Dirichlet prior. Lower allows sparser weights.
    dwell:             a ``dwell.Prior``, a prior on mean dwell - 1, or ``dwell.Geometric`` with either.
    switching:         a ``priors.Dirichlet`` on where a stay that ends leads. It may not forbid a move.
    start:             "stationary", or "uniform" for a first state that is equally likely to be any.

    The last three have the meaning and defaults that they have in an ``HSMM`` with geometric dwell. Priors that differ
    by state go to the states in order of increasing mean.
    """

    states: Any
    _: KW_ONLY
    knots: str = "shared"
    point_masses: Any = ()
    bounds: Any = None
    min_spacing: float | None = None
    max_knots: int = 50
    min_concentration: float = 0.2
    dwell: Any = Geometric()
    switching: Any = priors.Dirichlet()
    start: str = "stationary"

    def __post_init__(self) -> None:
        self._set("states", checked_states(self.states))
        one_of("knots", self.knots, ("shared", "per_state"))
        self._set("max_knots", whole_number("max_knots", self.max_knots, LEAST_KNOTS, MOST_KNOTS))
        self._set("point_masses", _checked_masses(self.point_masses))
        if self.bounds is not None:
            bounds = numbers("bounds", self.bounds)
            if bounds.shape != (2,) or not -1e150 < bounds[0] < bounds[1] < 1e150:
                raise ModelError(f"bounds must be two finite numbers, the lower first, not {self.bounds!r}.")
            self._set("bounds", bounds.tolist())
        if self.min_spacing is not None:
            if (spacing := numbers("min_spacing", self.min_spacing)).ndim or not 0 < spacing < np.inf:
                raise ModelError(f"min_spacing must be a positive number, not {self.min_spacing!r}.")
            self._set("min_spacing", float(spacing))
        if (least := numbers("min_concentration", self.min_concentration)).ndim or not 0.01 <= least <= 100:
            raise ModelError(f"min_concentration must lie between 0.01 and 100, not {self.min_concentration!r}.")
        self._set("min_concentration", float(least))
        self._set("switching", _checked_switching(self.switching, len(self._names)))
        one_of("start", self.start, ("stationary", "uniform"))
        self._set("dwell", _checked_dwell(self.dwell, len(self._names)))

    @property
    def _names(self) -> tuple[State, ...]:
        return tuple(range(self.states) if isinstance(self.states, int) else self.states)

    def fit(
        self,
        y: Any,
        *,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 300,
        seed: Seed = None,
        progress: bool | None = None,
        subject: str | None = None,
    ) -> SplineFit:
        """Sample the posterior. ``y`` is an array or Series, or a list or dict of them; NaN is missing.

        ``subject`` names the column that tells the subjects of a long table apart.
        """
        return self._fit(one_channel(y, subject), run_sizes(chains, draws, warmup), settled_seed(seed), progress)

    def _fit(
        self,
        data: Recordings,
        counts: dict[str, int],
        seed: int,
        progress: bool | None,
        visible: Array | None = None,
        block: Array | None = None,
    ) -> SplineFit:
        """With ``visible`` and ``block`` (see ``chain.sample``), the posterior is averaged over which steps count."""
        model, usual = with_dwell_prior(self, data), data
        if visible is not None:
            share = visible.mean(axis=(0, 1))[block]
            data, usual = only(data, share > 0), only(data, share >= 0.5)
        support = choose_support(self, data)
        problem = support.problem(model, data)
        vectors, statistics = chain.sample(
            problem, **counts, seed=seed, progress=progress, visible=visible, block=block
        )
        output.put_in_order(problem, support, vectors.reshape(-1, vectors.shape[-1]), int(statistics[..., 0].argmax()))
        groups = output.to_groups(problem, support, vectors, statistics, self._names)
        fit = SplineFit(model, usual, groups, {"seed": seed, "support": asdict(support), "cut": visible is not None})
        fit._progress = progress
        subject = "" if visible is None else "In the sub-model: "
        fit._warn(ConvergenceWarning, [subject + text for text in _convergence_problems(fit)])
        fit._warn(ModelWarning, [subject + text for text in _model_problems(fit)])
        return fit

    def _restore(self, data: Recordings, groups: dict[str, xr.Dataset], details: dict[str, Any]) -> SplineFit:
        return SplineFit(self._as_stored(), data, groups, details)

    def _as_stored(self) -> "SplineHMM":
        """A fit stores its dwell prior. One without it had Dirichlet(1, ..., 1) rows and a uniform first state."""
        if self.dwell != Geometric():
            return self
        return self._replace(dwell=priors.BetaPrime(1, max(len(self._names) - 1, 1)), start="uniform")


def one_channel(y: Any, subject: str | None = None) -> Recordings:
    data = as_recordings(y, subject=subject).one_channel("A spline model")
    data.require_variation()
    return data


def only(data: Recordings, visible: Array) -> Recordings:
    """With all other steps missing."""
    return replace(data, values=np.where(visible[:, None], data.values, np.nan))


def _checked_dwell(given: Any, states: int) -> Geometric | list[Geometric]:
    dwell = listed(given)
    items = dwell if isinstance(dwell, list) else [dwell]
    if dwell is None or isinstance(dwell, Prior) or all(isinstance(item, priors.Prior) for item in items):
        items = [dwell := Geometric(dwell)]
    if not all(isinstance(item, Geometric) and item.formula is None and not item.shared for item in items):
        raise ModelError(
            "A spline model's stays are geometric and have no covariates, so dwell must be a dwell.Prior, a prior on "
            f"the rate, or dwell.Geometric with either, not {given!r}. For other dwell, use HSMM with "
            "emissions.PSpline."
        )
    check_dwell(dwell, states)
    return dwell


def _checked_switching(given: Any, states: int) -> priors.Dirichlet:
    switching = priors.Dirichlet() if given is None else given
    if not isinstance(switching, priors.Dirichlet):
        raise ModelError(
            f"A spline model's switching must be a priors.Dirichlet, not {given!r}. For covariates, use HSMM with "
            "emissions.PSpline."
        )
    if np.count_nonzero(concentrations(switching, states)) < states * (states - 1):
        raise ModelError(
            "A spline model's switching prior cannot forbid a move. Give every move a positive concentration, or use "
            "HSMM with emissions.PSpline."
        )
    return switching


def _checked_masses(given: Any) -> str | list[float]:
    if isinstance(given, str):
        return one_of("point_masses, if not numbers,", given, ("frequent",))
    masses = np.sort(np.ravel(numbers("point_masses", () if given is None else given)))
    if isinstance(given, bool) or not np.isfinite(masses).all() or len(masses) > MOST_MASSES:
        raise ModelError(f"point_masses must be at most {MOST_MASSES} finite values, such as [0], not {given!r}.")
    if (mass_numbers(masses, masses) != np.arange(len(masses))).any():
        raise ModelError(f"point_masses must all differ, not {given!r}.")
    return (masses + 0.0).tolist()


def _convergence_problems(fit: SplineFit) -> list[str]:
    found = convergence.problems(fit._watched(), good_r_hat=GOOD_R_HAT)
    worst = max(
        (convergence.r_hat(draws) for _, draws in convergence.scalars(fit.posterior[["knot_count"]])), default=1
    )
    if worst > GOOD_KNOTS_R_HAT:
        found.append(
            f"The chains have settled on different knots (R-hat is {worst:.2f} for their number), so knot counts and "
            "fine detail of the densities are uncertain. Fit with a longer warmup and more draws, or raise min_spacing."
        )
    return found


def _model_problems(fit: SplineFit) -> list[str]:
    y, support = fit._data.values[:, 0], fit._support
    seen = ~np.isnan(y)
    found = empty_states(fit._probabilities(fit._data, 20)[seen], fit.states)
    values, times = np.unique(y[seen & (mass_numbers(y, support.masses) < 0)], return_counts=True)
    if times.size and times.max() >= max(REPEATED_SHARE * seen.sum(), 10, 5 * np.median(times)):
        value = values[times.argmax()]
        found.append(
            f"{times.max() / seen.sum():.0%} of the values are exactly {value:g}, which a density can only imitate "
            f"with a spike. Add it to point_masses, or use point_masses='frequent'."
        )
    if (
        share := (fit._flat["knot_count"] == support.most_knots).mean(axis=0).max()
    ) > 0.2 and support.most_knots > LEAST_KNOTS:
        found.append(
            f"The largest number of knots, {support.most_knots}, has probability {share:.2f}. If the data are rounded, "
            "raise min_spacing or add point masses; otherwise raise max_knots or lower min_spacing."
        )
    return found
