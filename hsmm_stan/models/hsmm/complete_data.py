"""Fully labelled data reduced to what stan/functions/complete_data.stan needs."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hsmm_stan import recursion
from hsmm_stan.emissions.tables import EmissionTables
from hsmm_stan.models.hsmm.structure import Structure


def _applies(structure: Structure, emissions: EmissionTables) -> bool:
    """Covariates or uneven times make every stay different, the flat start has no closed form, a restart gives a
    stay's first step another law, and the kernel is quicker than Stan at many distinct values: those take the
    recursion."""
    model = structure.model
    varies = any(structure.dwells.varies) or structure.moves.varies or structure.dwells.continuous
    few = emissions.own_rows <= max(500, len(structure.data) // 20)
    return few and not varies and not structure.channels.restarts and model.start != "flat" and model.kernel == "cpp"


def stan_data(structure: Structure, emissions: EmissionTables) -> dict[str, Any]:
    """Every array is empty where this does not apply."""
    data, labels = structure.data, structure.labels
    if labels is None or (labels < 0).any() or not _applies(structure, emissions):
        return {"stay_kinds": 0, "stays": [], "weights_known": 0, "feature_sums": []}

    first, steps = recursion.stays(labels, data.lengths)
    begins = data.position[first] == 0
    kinds = np.column_stack([labels[first] + 1, steps, begins, np.roll(begins, -1)])
    stays = np.column_stack(np.unique(kinds, axis=0, return_counts=True))
    sums = []
    for state in range(len(structure.states) if emissions.features else 0):
        blocks = [features[labels == state] for features in emissions.features]
        counts = [count for block in blocks for count in (block[:, 0].sum(), *np.zeros(block.shape[1]))]
        padded = (np.pad(block, ((0, block.shape[1] + 1), (1, 0))) for block in blocks)  # a column for the constant
        sums.append(np.vstack([counts, block_diag(*(np.linalg.qr(block, mode="r") for block in padded))]))
    weights = sum(features.shape[1] + 1 for features in emissions.features)
    return {"stay_kinds": len(stays), "stays": stays, "weights_known": weights, "feature_sums": sums}
