"""A structure as stan/hsmm.stan: its data, and its log density through bridgestan."""

from typing import Any, NamedTuple

from hsmm_stan._types import Array
from hsmm_stan.emissions.custom import stan_overrides
from hsmm_stan.emissions.tables import EmissionTables
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import complete_data
from hsmm_stan.models.hsmm.information import Information
from hsmm_stan.models.hsmm.sparsity import Sparsity
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.predictors.tables import Tables
from hsmm_stan.samplers.target import Target


class Handed(NamedTuple):
    """A table of log densities that follows the raw vector, and replaces the channels."""

    rows: int
    row: Array  # (steps,) counted from 1, with 0 for a missing value


def stan_data(structure: Structure, handed: Handed | None = None) -> dict[str, Any]:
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
        "handed_rows": 0,
        **structure.dwells.stan_data(data, tables, left_by_switching=staying, use_kernel=use_kernel),
        **structure.moves.stan_data(data, tables),
        **structure.start.stan_data(tables, use_kernel=use_kernel),
    }
    if handed is not None:
        parts |= dict.fromkeys(("channel", "channel_row", "group", "node", "filtered"), ())
        parts |= {"C": 0, "G": 0, "handed_rows": handed.rows, "handed_row": handed.row}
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
    }


def target(structure: Structure) -> Target:
    customs = structure.channels.customs  # Their laws exist only in Stan, so their information is unknown.
    information = None if customs else Information(structure)
    guides = information, Sparsity(structure), structure.scale_numbers()
    return Target("hsmm", stan_data(structure), stan_overrides(customs), *guides)
