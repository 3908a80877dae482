"""Several plausible versions of the same tracks, as a user holds them and as a fit does."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data.recordings import Recordings
from hsmm_stan.errors import DataError

Tracks = dict[Any, pd.DataFrame]

NOT_RECORDINGS = (
    "Imputed tracks are several versions of the same recordings, so they cannot be taken as further data. Only "
    "HSMM.fit pools them, and the fit that it returns decodes them. For anything else pass one version, as tracks[0], "
    "and see whether the answer holds for the others."
)
NO_DENSITY = (
    "Its steps were drawn from a walk and not observed, so their density says how well a model suits that walk's "
    "draws, and is no density of the fixes. Choose the model by its residuals and by what its states mean, or compare "
    "models on fixes that movement.steps can use as they are."
)


class Imputations:
    """What `movement.impute` returns: several plausible versions of the same tracks. Pass it whole to `HSMM.fit`.

    `tracks[0]` is the first version, as a dict of tables like that of `movement.steps`. `len` counts the versions, and
    a loop goes through them. A column that you add to every table of every version can serve as a covariate.

    Attributes
    ----------
    notes : list of str
        What was done to the fixes, and what the walk that was fitted to them is like.
    """

    def __init__(self, versions: Sequence[Tracks], notes: Sequence[str] = ()) -> None:
        self._versions, self.notes = tuple(versions), list(notes)

    def __len__(self) -> int:
        return len(self._versions)

    def __iter__(self) -> Iterator[Tracks]:
        return iter(self._versions)

    def __getitem__(self, number: int) -> Tracks:
        if not isinstance(number, int | np.integer):
            raise DataError(f"Choose a version by its number and then a track, as in tracks[0][{self._names[0]!r}].")
        return self._versions[number]

    @property
    def _names(self) -> list[Any]:
        return list(self._versions[0])

    def __repr__(self) -> str:
        rows = sum(map(len, self._versions[0].values()))
        heading = f"{len(self)} imputations of {len(self._names)} track(s) with {rows:,} rows in all"
        return "\n  ".join([heading, *self.notes])


@dataclass(frozen=True, eq=False)
class Versions(Recordings):
    """Recordings in several versions. To code that knows of one, they are the first, drawn at the mean place."""

    versions: tuple[Recordings, ...] = ()

    @classmethod
    def of(cls, versions: Sequence[Recordings]) -> "Versions":
        first = versions[0]
        if any(other.names != first.names or not other.times.equals(first.times) for other in versions):
            raise DataError("The imputations differ in their tracks or rows. Make any change to all of them alike.")
        shared = {field.name: getattr(first, field.name) for field in fields(Recordings)}
        return replace(cls(**shared), place=_mean_place(versions), versions=tuple(versions))

    def version(self, number: int) -> Recordings:
        """Return one version, with the labels that these recordings now have."""
        chosen = self.versions[number % len(self.versions)]
        return chosen if chosen.labels is self.labels else replace(chosen, labels=self.labels)

    def each(self, change: Callable[[Recordings], Recordings]) -> "Versions":
        """Return the versions after the same change to all."""
        return Versions.of([change(self.version(number)) for number in range(len(self.versions))])

    def take(self, numbers: Sequence[int] | Array) -> "Versions":
        return self.each(lambda version: version.take(numbers))

    def extended(self, ahead: int | pd.Index, covariates: pd.DataFrame | None = None) -> "Versions":
        return self.each(lambda version: version.extended(ahead, covariates))

    def followed_by(self, new: Recordings) -> "Versions":
        sequels = [new.version(number) if isinstance(new, Versions) else new for number in range(len(self.versions))]
        return Versions.of([self.version(number).followed_by(sequel) for number, sequel in enumerate(sequels)])


def _mean_place(versions: Sequence[Recordings]) -> pd.DataFrame | None:
    tables = [version.place for version in versions if version.place is not None]
    if len(tables) < len(versions):
        return None
    offsets = np.array([table.to_numpy() for table in tables]) - tables[0].to_numpy()
    if tables[0].columns[0] == "longitude":  # Two versions may lie on either side of the date line.
        offsets[..., 0] = (offsets[..., 0] + 180) % 360 - 180
    return tables[0] + offsets.mean(axis=0)
