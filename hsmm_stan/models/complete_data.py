"""Fully labelled data reduced to what stan/functions/complete_data.stan needs."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hsmm_stan import recursion
from hsmm_stan.models.structure import Structure


def applies(structure: Structure) -> bool:
    """Covariates make every stay different, and the flat start has no closed form: those take the recursion."""
    model, labels = structure.model, structure.labels
    plain = not len(structure.dwells.design) and not len(structure.moves.design) and model.start != "flat"
    return labels is not None and bool((labels >= 0).all()) and plain and model.kernel == "cpp"


def stan_data(structure: Structure, emissions: dict[str, Any]) -> dict[str, Any]:
    """From the emission tables. Every array is empty where this does not apply."""
    data, labels, states = structure.data, structure.labels, len(structure.states)
    if labels is None or not applies(structure):
        empty = ("stays", "move_counts", "row_counts", "term_counts", "feature_root")
        return {"stay_kinds": 0, "longest_stay": data.lengths.max(), **dict.fromkeys(empty, ())}

    first, steps = recursion.stays(labels, data.lengths)
    begins = data.position[first] == 0
    kinds = np.column_stack([labels[first] + 1, steps, begins, np.roll(begins, -1)])
    stays = np.column_stack(np.unique(kinds, axis=0, return_counts=True))
    moves = np.bincount(labels[first[~begins] - 1] * states + labels[first[~begins]], minlength=states**2)

    size = sum(emissions["channel_rows"]) + emissions["pattern_rows"]
    rows, widths = np.reshape(emissions["row"], (-1, len(data))).astype(int), emissions["term_width"]
    features = emissions["features"].reshape(-1, len(data))
    row_counts, term_counts, roots = [], [], []
    for state in range(states):
        row_counts.append(np.bincount(rows[:, labels == state].ravel(), minlength=size + 1)[1:])
        blocks = np.split(features[:, labels == state].T, np.cumsum(widths), axis=1)[:-1]
        term_counts.append([count for block in blocks for count in (block[:, 0].sum(), *np.zeros(block.shape[1]))])
        padded = (np.pad(block, ((0, block.shape[1] + 1), (1, 0))) for block in blocks)  # a column for the constant
        roots.append(block_diag(*(np.linalg.qr(block, mode="r") for block in padded)))
    return {
        "stay_kinds": len(stays),
        "longest_stay": steps.max(),
        "stays": stays,
        "move_counts": moves[:, None],
        "row_counts": row_counts,
        "term_counts": term_counts,
        "feature_root": roots,
    }
