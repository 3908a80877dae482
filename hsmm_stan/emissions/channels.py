"""All the channels of a model, and the names and shapes of their parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hsmm_stan._spec import Spec
from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.classifier import Classifier
from hsmm_stan.emissions.custom import Custom
from hsmm_stan.emissions.family import Family
from hsmm_stan.emissions.gaussian import Gaussian, MultivariateGaussian
from hsmm_stan.emissions.group import Group
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.parameters import codecs, vector_lags
from hsmm_stan.parameters.coordinate import Coordinate
from hsmm_stan.parameters.given import given
from hsmm_stan.parameters.interface import BoundPart
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.priors import LKJ, Prior


@dataclass(frozen=True, repr=False, eq=False)
class Stacked(Spec):
    """A fitted model's emission is one kind of family over several channels, with each channel's own priors."""

    families: list[Family]
    correlation: LKJ | None = None
    cross_lags: bool = False


Emission = Family | Stacked | Classifier | Mapping[str, Family]


def check_emission(emission: object) -> None:
    if isinstance(emission, Mapping):
        if any(isinstance(family, Classifier) for family in emission.values()):
            raise ModelError("Classifier covers all the columns, so it cannot be one of a dict.")
        if not emission or not all(isinstance(family, Family) for family in emission.values()):
            raise ModelError("A dict of emissions maps each column's name to a family, such as emissions.Gamma().")
        if any(isinstance(family, MultivariateGaussian) for family in emission.values()):
            raise ModelError("MultivariateGaussian covers all the columns, so it cannot be one of a dict.")
    elif not isinstance(emission, Family | Stacked | Classifier):
        raise ModelError(
            f"emission must be a family such as emissions.Gaussian(), or a dict of them, not {emission!r}."
        )


def _for_column(family: Family, column: int, columns: int) -> Family:
    """Priors whose arguments are state by channel give each channel its column."""

    def pick(value: object) -> Any:
        if not isinstance(value, Prior):
            return value
        arrays = {name: np.asarray(argument) for name, argument in value._arguments_().items()}
        return value._replace(**{n: a[:, column] for n, a in arrays.items() if a.ndim == 2 and a.shape[1] == columns})

    kind = Gaussian if isinstance(family, MultivariateGaussian) else type(family)
    values = {field.name: getattr(family, field.name) for field in fields(kind)}
    return kind(**{name: value if name == "coef" else pick(value) for name, value in values.items()})


def stack(emission: Emission, columns: int) -> Emission:
    """Return the emission in a form that has a family for each column."""
    if not isinstance(emission, Family) or (columns == 1 and not isinstance(emission, MultivariateGaussian)):
        return emission
    full = isinstance(emission, MultivariateGaussian) and emission.covariance == "full" and columns > 1
    correlation = (getattr(emission, "correlation", None) or LKJ()) if full else None
    crossed = getattr(emission, "cross_lags", False)
    return Stacked([_for_column(emission, column, columns) for column in range(columns)], correlation, crossed)


def families_of(emission: Emission) -> list[Family]:
    if isinstance(emission, Classifier):
        raise ModelError(
            "A Classifier has no model of the probabilities that it is given, so they have no likelihood and cannot be "
            "simulated. Use HSMM.fit with labels, on one recording or on several together."
        )
    if isinstance(emission, Mapping):
        return list(emission.values())
    return list(emission.families) if isinstance(emission, Stacked) else [emission]


def with_families(emission: Emission, families: list[Family]) -> Emission:
    if isinstance(emission, Mapping):
        return dict(zip(emission, families, strict=True))
    return emission._replace(families=families) if isinstance(emission, Stacked) else families[0]


class Channels(BoundPart):
    """Parameters are "mean" and so on for one channel, gain a channel dimension for one family over several, and are
    prefixed with the column's name for a dict of families."""

    def __init__(self, emission: Emission, data: Recordings, states: int, layout: Layout) -> None:
        self.emission = stack(emission, len(data.channels))
        self.names, self.states = data.channels, states
        families = families_of(self.emission)
        if len(families) != len(self.names):
            raise DataError(f"The emission has {len(families)} channels, but the data have {len(self.names)}.")
        self.stacked = isinstance(self.emission, Stacked)
        self.prefixes = [f"{name}_" if isinstance(emission, Mapping) else "" for name in self.names]
        self.crossed: bool = getattr(self.emission, "cross_lags", False)
        self.channels = [
            Channel(family, column, data, states, layout, crossed=self.crossed)
            for column, family in enumerate(families)
        ]
        self.customs = [family for family in families if isinstance(family, Custom)]
        prior = getattr(self.emission, "correlation", None)
        self.correlated = prior is not None
        partials = codecs.correlation_priors(len(families), prior.eta) if prior is not None else []
        self.correlation_slots = np.array(
            [layout.add(Coordinate.logit_of("correlation", partial) for partial in partials) for _ in range(states)]
        )
        shape = states, getattr(families[0], "ar", 0) * self.crossed, len(families), len(families)
        self.cross_slots = layout.add([Coordinate("ar", vector_lags.PRIOR)] * int(np.prod(shape))).reshape(shape)
        gaussians = [c for c in self.channels if isinstance(c.family, Gaussian) and not c.inflated]
        together = [gaussians] if self.correlated or self.crossed else [[channel] for channel in gaussians]
        self.groups = [Group(channels, self.correlation_slots, self.cross_slots) for channels in together]
        self.restarts = any(group.restarts for group in self.groups)
        self.slots = range(len(layout))  # The channels are laid out first.

    def resolved(self, data: Recordings) -> Emission:
        return with_families(self.emission, [channel.resolved(data) for channel in self.channels])

    def dimensions(self) -> dict[str, dict[str, Any]]:
        """Return, for each parameter, its dimensions after the state, with their labels."""
        result: dict[str, dict[str, Any]] = {"correlation": {"channel": self.names, "other_channel": self.names}}
        for channel, prefix in zip(self.channels, self.prefixes, strict=True):
            channel_dimensions = channel.dimensions()
            for name in channel.parameter_names:
                extra = {prefix + dimension: labels for dimension, labels in channel_dimensions.get(name, {}).items()}
                result[prefix + name] = ({"channel": self.names} if self.stacked else {}) | extra
        if self.crossed:
            result["ar"] = result["correlation"] | {"lag": range(1, self.cross_slots.shape[1] + 1)}
        return result

    def decode(self, values: Array) -> Params:
        parts = [channel.decode(values) for channel in self.channels]
        params = self._joined(parts, values.ndim)
        if self.correlated:
            params["correlation"] = codecs.to_correlation(values[..., self.correlation_slots], len(parts))
        if self.crossed:
            standard = vector_lags.to_coefficients(values[..., self.cross_slots], self.groups[0].correlation(values))
            params["ar"] = np.moveaxis(standard * self._sd_ratios(values), -3, -1)
        return params

    def _sd_ratios(self, values: Array) -> Array:
        """Return what takes cross lags from units of each channel's sd, at the average covariates, to those of the
        data.
        """
        sd = np.stack([values[..., channel.slots[:, 1]] for channel in self.channels], axis=-1)
        return sd[..., None, :, None] / sd[..., None, None, :]

    def _joined(self, parts: list[Params], axis: int) -> Params:
        if self.stacked:
            return {name: np.stack([part[name] for part in parts], axis=axis) for name in parts[0]}
        return {p + name: value for p, part in zip(self.prefixes, parts, strict=True) for name, value in part.items()}

    def of_channel(self, params: Mapping[str, Any], column: int, axis: int = 1) -> Params:
        """Return one channel's parameters under their plain names. ``axis`` is the one after the state."""
        channel, prefix = self.channels[column], self.prefixes[column]
        channel_params = {name: params[prefix + name] for name in channel.parameter_names if prefix + name in params}
        if not self.stacked:
            return channel_params
        for name, value in channel_params.items():
            if np.ndim(value) and np.shape(value)[axis : axis + 1] != (len(self.channels),):
                raise ModelError(f"{name} must be state by channel, {self.states} by {len(self.channels)}.")
        return {
            name: np.take(value, column, axis=axis) if np.ndim(value) else value
            for name, value in channel_params.items()
        }

    def encode(self, params: Params, values: Array) -> None:
        for channel in self.channels:
            channel.encode(self.of_channel(params, channel.column, values.ndim), values)
        if self.correlated:
            values[..., self.correlation_slots] = codecs.from_correlation(params["correlation"])
        if self.crossed:
            standard = np.moveaxis(params["ar"], -1, -3) / self._sd_ratios(values)
            values[..., self.cross_slots] = vector_lags.from_coefficients(standard, self.groups[0].correlation(values))

    def checked(self, params: Mapping[str, Any]) -> Params:
        parts = []
        for channel, prefix in zip(self.channels, self.prefixes, strict=True):
            try:
                parts.append(channel.checked(self.of_channel(params, channel.column)))
            except ModelError as error:
                raise ModelError(f"{error} Its name begins with {prefix!r}." if prefix else str(error)) from None
        checked = self._joined(parts, 1)
        if self.correlated:
            matrices = checked["correlation"] = given(params, "correlation", (self.states, len(parts), len(parts)))
            symmetric = np.allclose(matrices, matrices.swapaxes(1, 2)) and np.allclose(matrices.diagonal(0, 1, 2), 1)
            if not symmetric or np.linalg.eigvalsh(matrices).min() <= 0:
                raise ModelError("correlation must hold a positive definite correlation matrix for each state.")
        if self.crossed:
            lags = checked["ar"] = given(params, "ar", np.moveaxis(self.cross_slots, 1, -1).shape)
            if not vector_lags.are_stationary(np.moveaxis(lags, -1, 1)):
                raise ModelError(f"ar must be a stationary autoregression in each state, not {lags.tolist()}.")
        return checked

    def comparable(self, data: Recordings) -> Array:
        """Return the values (steps, channels) from which states are guessed."""
        return np.column_stack([channel.comparable(data) for channel in self.channels])

    def guess(self, comparable: Array, path: Array, values: Array) -> None:
        for channel in self.channels:
            values[channel.slots] = [
                channel.guess(comparable[:, channel.column], path == k) for k in range(self.states)
            ]
