"""Which effects of levels meet in the curvature of an HSMM's density."""

from functools import cached_property

import numpy as np
from scipy import sparse

from hsmm_stan._types import Array
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.curvature import Pattern

MANY_LEVELS = 12  # With fewer, measuring each effect by itself costs little more.
MEMORY = 10  # mean stays after which the states have forgotten what happened, to about one part in 20,000


class Sparsity:
    """The effects of two levels meet only if they act within one recording, at steps that are not far apart."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._layout = structure, structure.layout
        self._patterns: dict[int, Pattern] = {}

    @cached_property
    def _acting(self) -> list[Array]:
        """For each term by group of many levels, in each predictor, the raw coordinate that acts at each step."""
        acting, structure = [], self._structure
        for predictor in structure.predictors:
            design = predictor.design
            terms = [penalty.columns for penalty in design.penalties if penalty.factor is not None]
            for column, term in zip(range(len(design) - design.levels, design.width, 2), terms, strict=True):
                if term.stop - term.start >= MANY_LEVELS and np.isin(predictor.slopes[term], self._layout.free).all():
                    numbers = np.searchsorted(self._layout.free, predictor.slopes)
                    acting.append(numbers[design.compact(structure.data)[:, column].astype(int)])
        return acting

    def __call__(self, raw: Array) -> Pattern:
        if not self._acting:
            return Pattern.dense(len(raw))
        structure = self._structure
        longest = np.max(structure.dwells.decode(self._layout.constrain(raw)).get("dwell_mean", 1))
        reach = 2 ** int(np.ceil(np.log2(np.clip(MEMORY * longest / structure.data.usual_gap, 1, len(structure.data)))))
        if reach not in self._patterns:
            self._patterns[reach] = self._pattern(len(raw), reach)
        return self._patterns[reach]

    def _pattern(self, size: int, reach: int) -> Pattern:
        """Each step lies in two stretches of twice the reach, so that steps within reach share at least one."""
        data, acting = self._structure.data, np.array(self._acting)
        stretch = np.cumsum(data.position % reach == 0) + data.recording_of
        rows, columns = np.tile(np.r_[stretch - 1, stretch], len(acting)), np.hstack([acting, acting]).ravel()
        local = np.isin(np.arange(size), acting)
        meets = sparse.csc_array((np.ones(len(rows)), (rows, columns)), (stretch[-1] + 1, size))[:, local]
        return Pattern(local, sparse.csr_array(meets.T @ meets + sparse.eye_array(local.sum())))
