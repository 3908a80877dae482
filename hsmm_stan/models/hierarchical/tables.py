"""The population's values and contrasts in the units of the model's parameters, and of measures derived from them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import qmc

from hsmm_stan import convergence
from hsmm_stan._types import Array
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


def _at(population: Population, drawn: Parameters, derived: Mapping[str, Derived], x: Array) -> dict[str, Array]:
    """Draws of each quantity for the typical subject with this row of regressors."""
    own = {name: draws[:, 0] for name, draws in quantities(population, drawn.expected(x[None])).items()}
    return own | {name: measure.coefficients @ np.r_[1, x] for name, measure in derived.items()}


def summarised(draws: Mapping[str, Array], derived: Mapping[str, Derived], tails: tuple[float, float]) -> pd.DataFrame:
    rows = {name: [own.mean(), own.std(), *np.quantile(own, tails)] for name, own in draws.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd", "lower", "upper"])
    return table.rename_axis("quantity").assign(unit=[derived[name].unit if name in derived else "" for name in rows])


def simulated(population: Population, centre: Array, sds: Array) -> dict[str, Array]:
    """Each quantity (populations, subjects) in subjects that vary by some draws of ``sds`` about the ``centre``."""
    some = slice(None, None, 1 + (len(centre) - 1) // SPREAD_DRAWS)
    normal = qmc.MultivariateNormalQMC(np.zeros(centre.shape[1]), seed=0).random(SIMULATED)
    return quantities(
        population, centre[some, None] + sds[some, None] * (normal - normal.mean(axis=0)) / normal.std(axis=0)
    )


def of_population(
    population: Population, drawn: Parameters, derived: Mapping[str, Derived], tails: tuple[float, float]
) -> pd.DataFrame:
    table = summarised(_at(population, drawn, derived, np.zeros(len(population.regression.terms))), derived, tails)
    for column, level in enumerate(("between", "within")[: 1 + population.repeated]):
        subjects = simulated(population, drawn.centre, getattr(drawn, level))
        spreads = {name: (own - own[:, :1]).std(axis=1) for name, own in subjects.items()}
        spreads |= {name: measure.sds[:, column] for name, measure in derived.items()}
        names = [f"{level}_{suffix}" for suffix in ("sd", "lower", "upper")]
        table[names] = [np.quantile(spreads[name], [0.5, *tails]) for name in table.index]
    return table[[*table.columns.drop("unit"), "unit"]]


def of_contrast(
    population: Population,
    drawn: Parameters,
    derived: Mapping[str, Derived],
    rows: Mapping[Hashable, Array],
    tails: tuple[float, float],
) -> dict[Hashable, pd.DataFrame]:
    """For each of the ``rows`` of regressors but the first, its quantities less those of the first."""
    first, *others = (_at(population, drawn, derived, x) for x in rows.values())
    tables = {}
    for level, other in zip(list(rows)[1:], others, strict=True):
        differences = {name: other[name] - first[name] for name in first}
        table = summarised(differences, derived, tails)
        positive = [np.mean(own > 0) if own.any() else np.nan for own in differences.values()]
        table.insert(4, "probability_positive", positive)
        tables[level] = table
    return tables
