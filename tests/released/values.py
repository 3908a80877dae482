"""Each kind of value that is kept beside a stored fit, computed the same way by the release and by the tests."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd

import hsmm_stan as hs
from hsmm_stan.models.hsmm import program


def stan_density(fit, point):
    """The log density of hsmm.stan, with its Jacobian and all constants, and its gradient. This function and the
    next are all that these tests know of how an HSMM reaches Stan."""
    return program.target(fit._structure).with_gradient(np.array(point))


def unconstrained(fit):
    """The first and last draws, as Stan's parameters."""
    return fit._structure.layout.unconstrain(fit._values[[0, -1]])


def plain(value):
    """As JSON holds it. A model or a prior becomes its class's name and its fields."""
    if is_dataclass(value):
        arguments = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
        return plain({"class": type(value).__name__} | arguments)
    if isinstance(value, pd.DataFrame | pd.Series | Mapping):
        return {str(key): plain(item.tolist() if isinstance(item, pd.Series) else item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def _contents(fit, arguments, given):
    def digest(array):
        return [*array.dims, *array.shape, np.nansum(array.to_numpy()) if array.dtype.kind in "biuf" else None]

    index = fit.decode(draws=1).index
    groups = {name: getattr(fit.idata, name) for name in ("posterior", "sample_stats") if hasattr(fit.idata, name)}
    return {
        "states": fit.states,
        "seed": fit.seed,
        "warnings": fit.warnings,
        "subsample": getattr(fit, "subsample", None),
        "index": [len(index), *index.to_frame().astype(str).iloc[[0, -1]].to_numpy().ravel()],
        **{name: {key: digest(array) for key, array in group.data_vars.items()} for name, group in groups.items()},
    }


def _summary(fit, arguments, given):
    table = fit.summary()
    return table["mean" if "mean" in table else "estimate"]


def _decode(fit, arguments, given):
    return fit.decode(draws=5).drop(columns="state")[::3]


def _decode_new(fit, arguments, given):
    """A part of the data passed as new, which must get the fitted scaling, knots, levels and phase."""
    new = {
        name: (value["second"] if isinstance(value, dict) else value).iloc[-30:] for name, value in arguments.items()
    }
    new.pop("labels", None)
    return fit.decode(**new, draws=5).drop(columns="state")[::3]


def _log_likelihood(fit, arguments, given):
    return fit.model.log_likelihood(**arguments, params=given["params"])


def _log_density(fit, arguments, given):
    return [dict(zip(("value", "gradient"), stan_density(fit, point), strict=True)) for point in given["points"]]


def _evidence(fit, arguments, given):
    evidence = fit.evidence()
    return {"log_evidence": evidence.log_evidence, "se": evidence.se}


OF_A_FIT = {
    "model": lambda fit, arguments, given: fit.model,
    "contents": _contents,
    "summary": _summary,
    "decode": _decode,
    "decode_new": _decode_new,
    "log_likelihood": _log_likelihood,
    "unconstrained": lambda fit, arguments, given: unconstrained(fit),
    "log_density": _log_density,
    "evidence": _evidence,
    "population": lambda study, arguments, given: study.population()[["mean", "between_sd"]],
    "contrast": lambda study, arguments, given: study.contrast("group")["mean"],
    "subject": lambda study, arguments, given: study.subject("S1").summary()["mean"],
}


def _rows(table, keys, columns):
    return {" ".join(map(str, key)): row.to_dict() for key, row in table.set_index(keys)[columns].iterrows()}


def _saved_fits(release):
    paths = sorted(release.cohort_folder.glob("results/subjects/*/*.nc"))
    return {f"{path.parent.name}/{path.name}": hs.load(path).params for path in paths}


OF_A_COHORT = {
    "fits": _saved_fits,
    "resumed": lambda release: release.cohort.resumed,
    "table": lambda release: _rows(release.cohort.table, ["subject", "model", "quantity"], ["mean", "sd"]),
    "population": lambda release: _rows(release.cohort.population, ["model", "quantity"], ["estimate", "upper"]),
    "evidence": lambda release: release.cohort.evidence["log_evidence"],
}


def computed(release, name, kind, record):
    if name == "cohort":
        return plain(OF_A_COHORT[kind](release))
    return plain(OF_A_FIT[kind](release.fit(name), release.arguments(**record["inputs"]), record["given"]))


def differences(expected, actual, tolerance, where=""):
    """Where the two disagree, with room for rounding in large numbers. New keys are no difference."""
    if isinstance(expected, dict) and isinstance(actual, dict):
        for key, item in expected.items():
            yield from differences(item, actual.get(key, "nothing"), tolerance, f"{where}[{key}]")
    elif isinstance(expected, list) and isinstance(actual, list) and len(expected) == len(actual):
        for number, pair in enumerate(zip(expected, actual, strict=True)):
            yield from differences(*pair, tolerance, f"{where}[{number}]")
    elif isinstance(expected, float) and isinstance(actual, int | float):
        if not np.isclose(actual, expected, rtol=1e-13, atol=tolerance, equal_nan=True):
            yield f"{where} was {expected!r} and is {actual!r}"
    elif expected != actual:
        yield f"{where} was {expected!r} and is {actual!r}"
