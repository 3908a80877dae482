"""The population's values and contrasts in the units of the model's parameters, and of measures derived from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import qmc

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.models.hierarchical.anchors import governors
from hsmm_stan.models.hierarchical.population import Parameters, Population

SIMULATED, SPREAD_DRAWS = 256, 400  # subjects of each of so many populations, whose sd is the spread in own units


@dataclass(frozen=True)
class Derived:
    """Draws of the regression of a measure: the intercept and slopes, and the sds between and within subjects."""

    coefficients: Array
    sds: Array
    unit: str


def quantities(population: Population, raw: Array) -> dict[str, Array]:
    """From raw coordinates (a, b, size), each row of a summary (a, b)."""
    return dict(convergence.scalars(population.links.dataset(population.links.layout.constrain(raw))))


def at(population: Population, drawn: Parameters, derived: Mapping[str, Derived], x: Array) -> dict[str, Array]:
    """Draws of each quantity for the typical subject with this row of regressors."""
    parameters = {name: draws[:, 0] for name, draws in quantities(population, drawn.expected(x[None])).items()}
    return parameters | {name: measure.coefficients @ np.r_[1, x] for name, measure in derived.items()}


def summarised(draws: Mapping[str, Array], derived: Mapping[str, Derived], tails: tuple[float, float]) -> pd.DataFrame:
    rows = {name: [own.mean(), own.std(), *np.quantile(own, tails)] for name, own in draws.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd", "lower", "upper"])
    return table.rename_axis("quantity").assign(unit=[derived[name].unit if name in derived else "" for name in rows])


def simulated(population: Population, centre: Array, sds: Array, correlation: Array) -> dict[str, Array]:
    """Each quantity (populations, subjects) in subjects that vary by some draws of ``sds`` about the ``centre``."""
    some = slice(None, None, 1 + (len(centre) - 1) // SPREAD_DRAWS)
    normal = qmc.MultivariateNormalQMC(np.zeros(centre.shape[1]), seed=0).random(SIMULATED)
    normal = normal @ np.linalg.cholesky(correlation).T
    return quantities(
        population, centre[some, None] + sds[some, None] * (normal - normal.mean(axis=0)) / normal.std(axis=0)
    )


def of_population(
    population: Population,
    drawn: Parameters,
    correlations: Array,
    derived: Mapping[str, Derived],
    tails: tuple[float, float],
) -> pd.DataFrame:
    table = summarised(at(population, drawn, derived, np.zeros(len(population.regression.terms))), derived, tails)
    for column, level in enumerate(("between", "within")[: 1 + population.repeated]):
        subjects = simulated(population, drawn.centre, getattr(drawn, level), correlations[column])
        spreads = {name: (own - own[:, :1]).std(axis=1) for name, own in subjects.items()}
        spreads |= {name: measure.sds[:, column] for name, measure in derived.items()}
        names = [f"{level}_{suffix}" for suffix in ("sd", "lower", "upper")]
        table[names] = [np.quantile(spreads[name], [0.5, *tails]) for name in table.index]
    return table[[*table.columns.drop("unit"), "unit"]]


def of_contrast(
    pair: Sequence[Mapping[str, Array]], derived: Mapping[str, Derived], tails: tuple[float, float]
) -> pd.DataFrame:
    """Tabulate the second of a pair of draws of the quantities, less the first."""
    first, second = pair
    differences = {name: second[name] - first[name] for name in first}
    table = summarised(differences, derived, tails)
    table.insert(4, "probability_positive", [np.mean(d > 0) if d.any() else np.nan for d in differences.values()])
    return table


def probabilities_of_differing(population: Population, included: Array | None, rows: Array) -> tuple[pd.Series, float]:
    """Return the probability that each parameter differs between some rows of regressors, and that any does.

    ``included`` says which slopes are in the model in each draw. What the formula cannot move has no probability.
    """
    columns = np.ptp(rows, axis=0) > 1e-9 * population.regression.x.std(axis=0)
    movable = np.asarray(population.acts[:, columns].any(axis=1))
    if included is None or not movable.any():
        return pd.Series(dtype=float), np.nan
    moved = np.asarray(included[..., columns].any(axis=2))
    each = {
        name: moved[:, by].any(axis=1).mean() for name, by in governors(population.links).items() if movable[by].any()
    }
    return pd.Series(each, dtype=float), float(moved.any(axis=1).mean())


def states_in(quantity: str) -> list[str]:
    """Return the names of the states that a parameter belongs to. A probability of switching belongs to two."""
    variable, _, inside = quantity.removesuffix("]").partition("[")
    return inside.split(", ")[: 2 if variable.startswith("switching") else 1]
