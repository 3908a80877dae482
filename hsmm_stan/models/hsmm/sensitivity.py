"""How a fit and its evidence move when a group of its priors is widened or narrowed."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models.hsmm import program, sampling
from hsmm_stan.models.hsmm.search import CONTENDING, Found, explore
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.modes import Mode, climb, distinct

GOOD_SHARE = 0.4  # of the draws, that must be left after weighting for the weights to serve
MOST_DRAWS = 2000
GAIN = 1.0  # nats by which a change of prior must favour another mode over the fit's for that mode to count


def _variants(structure: Structure, factors: Sequence[float]) -> Iterator[tuple[str, float, Structure]]:
    """A group is the priors of one parameter in every state and channel."""
    layout = structure.layout
    for name in dict.fromkeys(layout.coordinates[slot].name for slot in layout.free):
        for factor in factors:
            other = copy.copy(structure)
            other.layout = copy.copy(layout)
            other.layout.coordinates = [
                replace(coordinate, prior=coordinate.prior._widened_(factor))
                if coordinate.name == name and coordinate.prior
                else coordinate
                for coordinate in layout.coordinates
            ]
            if other.layout.coordinates != layout.coordinates:
                yield name, factor, other


def _moments(structure: Structure, values: Array, weights: Array | None = None) -> pd.DataFrame:
    """Return the mean and sd of each row of a summary, from values (draws, slots)."""
    draws = pd.DataFrame({name: chains[0] for name, chains in convergence.scalars(structure.dataset(values[None]))})
    weights = np.full(len(draws), 1 / len(draws)) if weights is None else weights
    mean = weights @ draws
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(weights @ (draws - mean) ** 2)})


def _rivals(other: Structure, shifted: Mode, fitted: Mode, rng: np.random.Generator) -> list[tuple[Mode, float]]:
    """Return the modes that other priors bring into play, which no weighting of the draws could show, each with its
    lead in log mass under the fit's priors.

    ``shifted`` is the fit's mode under the other priors, and ``fitted`` under its own.
    """
    rivals = []
    for mode in distinct(explore(other, shifted.target, rng)[0], CONTENDING):
        if (lead := mode.log_mass - shifted.log_mass) > np.log(sampling.RIVAL) and not shifted.contains(mode.raw):
            (earlier,) = climb(fitted.target, [mode.raw])
            # It may be no mode at all under the fit's priors, so that the climb comes home.
            before = -np.inf if fitted.contains(earlier.raw) else earlier.log_mass - fitted.log_mass
            if lead - before > GAIN:
                rivals.append((mode, before))
    return rivals


def table(
    structure: Structure, values: Array, stats: dict[str, Array], factors: Sequence[float], rng: np.random.Generator
) -> pd.DataFrame:
    """Tabulate the sensitivity from a fit's draws of the values (chains, draws, slots)."""
    structure = copy.copy(structure)
    structure.layout = structure.layout.centred_on(np.median(values, axis=(0, 1)))
    some = values[:, :: 1 + (values[..., 0].size - 1) // MOST_DRAWS]
    flat = some.reshape(-1, some.shape[-1])
    raw, before = structure.layout.unconstrain(flat), _moments(structure, flat)
    original, bridged, rows = program.target(structure), list[Evidence](), {}
    fitted_logs = original.log_densities(raw)
    (fitted,) = climb(original, [raw[fitted_logs.argmax()]])
    for name, factor, other in _variants(structure, factors):
        try:
            target = program.target(other)
        except ModelError:  # So narrow a prior rules out the order of the states.
            rows[name, factor] = {"method": "impossible", "reliable": False}
            continue
        logs = target.log_densities(raw) - fitted_logs
        weights = softmax(logs)
        (mode,) = climb(target, [fitted.raw])
        rivals = _rivals(other, mode, fitted, rng)
        if not rivals and 1 / (weights**2).sum() > GOOD_SHARE * len(weights):
            error = weights.std() * len(weights) / np.sqrt(convergence.effective_size(weights.reshape(some.shape[:2])))
            change, after = logsumexp(logs) - np.log(len(logs)), _moments(structure, flat, weights)
            method, reliable = "weights", True
        else:
            bridged = bridged or [sampling.bridged(structure, values, stats, "warp3", rng)]
            modes = sorted([mode, *(rival for rival, _ in rivals)], key=lambda each: -each.log_mass)
            refit_modes = Found(other, target, modes, [])
            run = sampling.draws_from(refit_modes, rng, chains=4, draws=500, warmup=200)
            again = other.layout.constrain(run.raw)
            evidence = run.evidence(None, rng)
            change, error = evidence.log_evidence - bridged[0].log_evidence, np.hypot(evidence.se, bridged[0].se)
            after, method = _moments(structure, np.concatenate(again)), "refit"
            reliable = evidence.reliable and bridged[0].reliable
            reliable &= all(lead < 0 for _, lead in rivals)  # Otherwise the fit was not in its own best mode.
        shifts, ratios = (after["mean"] - before["mean"]) / before["sd"], after["sd"] / before["sd"]
        rows[name, factor] = {
            "log_evidence_change": change,
            "se": error,
            "most_moved": (most := shifts.abs().idxmax()),
            "shift": shifts[most],
            "sd_ratio": ratios[np.log(ratios).abs().idxmax()],
            "method": method,
            "reliable": reliable,
        }
    if not rows:
        raise ModelError("This model has no prior that can be widened: each is fixed or uniform.")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["prior", "factor"])
