"""From the records of chains to labelled draws in the data's units."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hsmm_stan._types import Array, Params
from hsmm_stan.models.harmonic.sampler.hdp import TINY
from hsmm_stan.samplers.relabel import permuted, relabel

FEWEST_SHARE = 0.2  # of the best chain's draws with the modal number of states: a chain with fewer is left out
_AS_DRAWN = ("transition", "switching", "start", "stickiness", "concentration", "diversity")
_PER_STATE = {
    **dict.fromkeys(("mean", "sd", "start", "occupancy", "frequency_count"), ("state",)),
    **dict.fromkeys(("frequency", "amplitude", "phase"), ("state", "component")),
    **dict.fromkeys(("transition", "switching"), ("state", "to_state")),
    **dict.fromkeys(
        ("dwell_mean", "dwell_shape", "dwell_short_mean", "dwell_long_mean", "dwell_short_weight"), ("state",)
    ),
    "dwell_hazard": ("state", "age"),
}


class Units(NamedTuple):
    centre: float
    scale: float
    seconds: float  # in a step


def to_groups(records: list[Params], units: Units) -> dict[str, xr.Dataset]:
    """Return the groups of a fit. "all_draws" has every draw, with a slot for each possible state, in no meaningful
    order.

    "posterior" has the draws with the likeliest number of states, relabelled, and as many from each chain.
    """
    raw = {name: np.stack([record[name] for record in records]) for name in records[0]}
    draws = _in_units(raw, units)
    everything = _dataset(draws).rename(state="slot", to_state="to_slot")
    return {"posterior": _dataset(_modal(draws, raw["marks"])), "all_draws": everything}


def _in_units(raw: Params, units: Units) -> Params:
    draws = {
        "mean": units.centre + units.scale * raw["coefficients"][..., 0],
        "sd": units.scale * np.sqrt(raw["variance"]),
    }
    if raw["frequency"].shape[-1]:
        order = np.argsort(raw["frequency"], axis=-1)
        cosine, sine = raw["coefficients"][..., 1::2], raw["coefficients"][..., 2::2]
        waves = {
            "frequency": raw["frequency"] / units.seconds,
            "amplitude": units.scale * np.hypot(cosine, sine),
            "phase": np.arctan2(sine, cosine),
        }
        unused = np.isnan(raw["frequency"])
        draws |= {name: np.take_along_axis(np.where(unused, np.nan, v), order, axis=-1) for name, v in waves.items()}
        draws["frequency_count"] = (~unused).sum(axis=-1)
    draws |= {name: raw[name] for name in raw if name.startswith("dwell_") or name in _AS_DRAWN}
    draws["occupancy"] = raw["steps"] / raw["steps"].sum(axis=-1, keepdims=True)
    draws["state_count"] = np.count_nonzero(raw["steps"], axis=-1)
    draws["log_likelihood"] = raw["log_likelihood"] - raw["steps"].sum(axis=-1) * np.log(units.scale)
    return draws


def _modal(draws: Params, marks: Array) -> Params:
    count = int(np.bincount(draws["state_count"].ravel()).argmax())
    matching = [np.flatnonzero(row == count) for row in draws["state_count"]]
    chains = [c for c, rows in enumerate(matching) if len(rows) >= FEWEST_SHARE * max(map(len, matching))]
    length = min(len(matching[c]) for c in chains)
    chosen = (
        np.repeat(chains, length),
        np.concatenate([matching[c][np.arange(length) * len(matching[c]) // length] for c in chains]),
    )
    kept = {name: values[chosen] for name, values in draws.items() if name not in ("state_count", "log_likelihood")}
    slots, marks = np.nonzero(kept["occupancy"])[1].reshape(-1, count), marks[chosen]
    best = int(draws["log_likelihood"][chosen].argmax())
    orders = relabel(lambda draw: marks[draw][:, None] == slots[draw], len(slots), first=best)
    kept = _reordered(kept, np.take_along_axis(slots, orders, axis=1))
    kept = _reordered(kept, np.tile(np.argsort(np.median(_rank(kept), axis=0)), (len(slots), 1)))
    kept["start"] = _shares(kept["start"])  # given that the chain keeps to the states in use, as below
    if "switching" in kept:
        moves = 1 - np.eye(count)
        kept["switching"] = _shares(np.maximum(kept["switching"], TINY) * moves) if count > 1 else 0 * kept["switching"]
        leaving = (count > 1) / kept["dwell_mean"][..., None]
        kept["transition"] = leaving * kept["switching"] + (1 - leaving) * (1 - moves)
    kept["transition"] = _shares(kept["transition"])
    return {name: values.reshape(len(chains), length, *values.shape[1:]) for name, values in kept.items()}


def _shares(weights: Array) -> Array:
    return weights / weights.sum(axis=-1, keepdims=True)


def _rank(draws: Params) -> Array:
    """Return what orders the states, (draws, states): the mean frequency weighted by power, or else the level."""
    if "frequency" not in draws:
        return draws["mean"]
    power = (draws["amplitude"] / draws["sd"][..., None]) ** 2
    return np.nansum(power * draws["frequency"], axis=-1) / np.nansum(power, axis=-1)


def _reordered(draws: Params, orders: Array) -> Params:
    axes = {name: (1, 2) if "to_state" in dims else (1,) for name, dims in _PER_STATE.items()}
    return {name: permuted(values, orders, axes.get(name, ())) for name, values in draws.items()}


def _dataset(draws: Params) -> xr.Dataset:
    dataset = xr.Dataset({name: (("chain", "draw", *_PER_STATE.get(name, ())), v) for name, v in draws.items()})
    return dataset.assign_coords({name: np.arange(size) + (name == "age") for name, size in dataset.sizes.items()})
