"""A structure as stan/hsmm.stan: its data, and its log density through bridgestan."""

from typing import Any

from hsmm_stan.emissions.custom import stan_overrides
from hsmm_stan.emissions.tables import EmissionTables
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import complete_data
from hsmm_stan.models.hsmm.information import Information
from hsmm_stan.models.hsmm.sparsity import Sparsity
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.predictors.tables import Tables
from hsmm_stan.samplers.target import Target


def stan_data(structure: Structure) -> dict[str, Any]:
    data, labels, use_kernel = structure.data, structure.labels, structure.model.kernel == "cpp"
    if structure.model.start == "flat" and any(isinstance(a, str) for a in structure.dwells.thresholds):
        raise ModelError(
            "start='flat' is uniform over the ages up to each threshold, so give the thresholds as numbers."
        )
    tables = Tables(len(structure.layout) + len(structure.states) ** 2)
    emissions = EmissionTables(structure.channels, data, tables, use_kernel)
    staying = structure.moves.includes_staying
    parts = {
        **emissions.stan_data(),
        **structure.dwells.stan_data(data, tables, left_by_switching=staying, use_kernel=use_kernel),
        **structure.moves.stan_data(data, tables),
        **structure.start.stan_data(tables, use_kernel=use_kernel),
    }
    return {
        "K": len(structure.states),
        "R": len(data.indexes),
        "lengths": data.lengths,
        "use_kernel": use_kernel,
        **structure.layout.stan_data(),
        **parts,
        **tables.stan_data(),
        **complete_data.stan_data(structure, emissions),
        "labelled": labels is not None,
        "label": [] if labels is None else labels + 1,
        "report_table": False,
    }


def target(structure: Structure) -> Target:
    customs = structure.channels.customs  # Their laws exist only in Stan, so their information is unknown.
    information = None if customs else Information(structure)
    guides = information, Sparsity(structure), structure.scale_numbers()
    return Target("hsmm", stan_data(structure), stan_overrides(customs), *guides)
