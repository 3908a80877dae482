"""A structure as stan/hsmm.stan: its data, and its log density through bridgestan."""

from typing import Any

from hsmm_stan.emissions import tables
from hsmm_stan.emissions.custom import stan_overrides
from hsmm_stan.errors import ModelError
from hsmm_stan.models import complete_data
from hsmm_stan.models.structure import Structure
from hsmm_stan.samplers.target import Target

STARTS = ("stationary", "uniform", "flat")


def stan_data(structure: Structure) -> dict[str, Any]:
    data, labels, use_kernel = structure.data, structure.labels, structure.model.kernel == "cpp"
    if structure.model.start == "flat" and any(isinstance(a, str) for a in structure.dwells.thresholds):
        raise ModelError(
            "start='flat' is uniform over the ages up to each threshold, so give the thresholds as numbers."
        )
    emissions = tables.stan_data(structure.channels, data, structure.customs, use_kernel)
    return {
        "K": len(structure.states),
        "T": len(data),
        "R": len(data.indexes),
        "lengths": data.lengths,
        "use_kernel": use_kernel,
        **structure.layout.stan_data(),
        **emissions,
        **complete_data.stan_data(structure, emissions),
        "labelled": labels is not None,
        "label": [] if labels is None else labels + 1,
        **structure.dwells.stan_data(data, structure.moves.includes_staying),
        **structure.moves.stan_data(data),
        "start_kind": STARTS.index(structure.model.start) + 1,
        "recurrent_count": len(structure.recurrent),
        "recurrent": structure.recurrent + 1,
        "report_table": False,
    }


def target(structure: Structure) -> Target:
    return Target("hsmm", stan_data(structure), stan_overrides(structure.customs))
