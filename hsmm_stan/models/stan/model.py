"""The public class for a user's own Stan program, and its sampling."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmm_stan import convergence, toolchain
from hsmm_stan._checks import run_sizes, settled_seed
from hsmm_stan._progress import progress_bar
from hsmm_stan._types import Array, Seed
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.stan import inputs, starts, variables
from hsmm_stan.models.stan.description import Description, SeededTarget
from hsmm_stan.models.stan.fit import StanFit, unconstrained
from hsmm_stan.models.stan.reading import Reading
from hsmm_stan.results.arviz_groups import SAMPLE
from hsmm_stan.results.storage import Stored
from hsmm_stan.toolchain import builds, sources, stanc

Init = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
WARMUP_PER_PARAMETER = 25  # With this much warm-up there are enough draws to learn a dense metric from.
LEAST_WARMUP = 20  # With less, Stan learns no metric.


@dataclass(frozen=True, repr=False)
class StanModel(Description):
    """A Stan program of your own, which is compiled, sampled and given an evidence like the built-in models.

    Any Stan program will do. One that has `#include hsmm.stanfunctions` in its functions block can call
    `hsmm_marginal` and the rest of this package's Stan library. The program is compiled when it is first fitted, which
    takes about a minute, and is then kept in the cache for as long as its text stays the same.

    Parameters
    ----------
    file : str or path-like, optional
        The program. It is read at once, with any files that it includes from its folder. The library is always the
        package's own, even if that folder has an exported copy.
    code : str, optional
        The text of the program, in place of a file. If `file` is given too, it only names the program.
    kernel : {"cpp", "stan"}, default "cpp"
        Whether the library runs on the package's C++ kernel, or as the plain Stan that `hsmm-stan export` writes. The
        results are the same, and the kernel is far faster.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ModelError
        If neither a file nor code is given, or an included file is missing.
    """

    def fit(
        self,
        data: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        *,
        observed: str | Sequence[str] | None = None,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 500,
        target_accept: float = 0.9,
        init: Init = None,
        seed: Seed = None,
        progress: bool | None = None,
    ) -> StanFit:
        """Sample the program's posterior with Stan's NUTS.

        A search from random points looks for the posterior's modes first. The chains begin near the heaviest, and the
        fit warns if the draws leave out another. Where the search finds no peak, as in a funnel, or there are over 300
        parameters, the chains begin at random.

        Parameters
        ----------
        data : dict, or the path of a JSON file, optional
            A number or array for each variable of the data block. Other entries are ignored. A tuple is a dict with
            the keys 1, 2 and so on.
        observed : str or list of str, optional
            The entries of `data` that the likelihood is a density of. `compare` checks that its fits have the same
            such values. By default they are those that the program gives a distribution, or else `y`, or else the
            largest. An entry that is named here need not be one that the program reads.
        chains : int
            The number of independent chains.
        draws : int
            The number of draws that each chain keeps.
        warmup : int
            The number of earlier iterations of each chain, which tune the sampler.
        target_accept : float
            Stan's `adapt_delta`, between 0 and 1. Raise it if draws diverge.
        init : dict, or a list with one for each chain, optional
            Values of some or all parameters for the chains to begin at. The others begin at random.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default one is drawn, and the fit records it.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

        Returns
        -------
        StanFit
            The draws of the parameters, transformed parameters and generated quantities, with `summary`, `evidence`,
            `to_arviz` and `save`.

        Raises
        ------
        ModelError
            If the program does not compile or has no parameters, or an option is not valid.
        DataError
            If the data do not suit the program's data block.
        ToolchainError
            If Stan or a C++ compiler is missing. From a wheel, install the extra `hsmm-stan[compile]`.
        SamplingError
            If the program rejects every starting point, or the sampler fails.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree, diverge, or leave out a mode.
        """
        sizes, seed = run_sizes(chains, draws, warmup, least_warmup=LEAST_WARMUP), settled_seed(seed)
        if not isinstance(target_accept, float | np.floating) or not 0 < target_accept < 1:
            raise ModelError(f"target_accept must be between 0 and 1, such as 0.9, not {target_accept!r}.")
        given = inputs.gathered(data)
        observations = inputs.named_observations(observed, given)
        program = sources.read_program(sources.USER, self._overrides)
        declared = stanc.declarations(builds.find_stan().stanc, program, str(self.file or "code"))
        inits = _checked_inits(init, chains, declared["parameters"])
        values = inputs.checked(given, declared["inputs"], observations)
        observations = observations or inputs.likely_observations(values, Reading(self.code).variates())

        target, rng = self._loaded(values, seed), np.random.default_rng(seed)
        model, landscape = target.compiled, starts.explored(target, rng)
        covariance = np.eye(size) if (size := model.param_unc_num()) * WARMUP_PER_PARAMETER <= warmup else np.ones(size)
        if at_peak := landscape.topped and init is None:
            peak = landscape.peaks[0]
            points = [peak.mode.nearby(rng) for _ in range(chains)]
            covariance = peak.bowl.covariance if covariance.ndim == 2 else np.diag(peak.bowl.covariance)
        else:
            points = [starts.start(target, rng, chosen) for chosen in inits]
        with progress_bar("Sampling", chains * (warmup + draws), progress) as advance:
            run = toolchain.run_nuts(
                target.program,
                target.data,
                overrides=target.overrides,
                inits=[_as_init(target, point) for point in points],
                inv_metric=covariance,
                learn_metric=True,
                seed=seed,
                warmup=sizes["warmup"],
                draws=sizes["draws"],
                target_accept=target_accept,
                progress=advance,
            )

        arrays = variables.by_variable(model.param_names(include_tp=True, include_gq=True), run.draws)
        whole = [name for name, kind in declared["generated quantities"].items() if kind == "int"]
        groups = {
            "posterior": variables.as_dataset(arrays, SAMPLE, whole),
            "sample_stats": variables.as_dataset(run.stats, SAMPLE),
        }
        details = {"seed": seed, "parameters": list(declared["parameters"]), "observed": observations}
        result = StanFit(self, values, groups, details, trusted=True)
        if landscape.peaks:
            raw: Array = unconstrained(target, result.posterior).reshape(-1, size)
            result._warn(landscape.cautions(raw, began_at_peak=at_peak))
        result._warn(convergence.problems(result._watched(), run.stats["diverging"]))
        return result

    def _loaded(self, values: inputs.Inputs, seed: int) -> SeededTarget:
        target = SeededTarget(sources.USER, values, self._overrides, seed=seed)
        toolchain.build(target.program, sampler=True, overrides=target.overrides)
        try:
            target.load()
        except ModelError as error:
            raise DataError(f"The data do not suit the program: {str(error).partition(': ')[2]}") from None
        if target.compiled.param_unc_num() == 0:
            raise ModelError("The program has no parameters, so there is no posterior to sample.")
        return target

    @classmethod
    def _restore_(cls, stored: Stored) -> StanFit:
        """Return the fit that a file holds. Since the code is given, no other file is read."""
        fields = stored.description["model"]["fields"]
        if not fields["code"]:
            raise ValueError("there is no program")
        return StanFit._restored(cls(**fields), stored)


def _as_init(target: SeededTarget, point: Array) -> dict[str, Any]:
    """Stan 2.35 misreads an array of just one tuple, so such a parameter is left to begin at random."""
    values = variables.nested(target.compiled.param_names(), np.asarray(target.compiled.param_constrain(point)))
    return {name: v for name, v in values.items() if not (isinstance(v, list) and [*map(type, v)] == [dict])}


def _checked_inits(init: Init, chains: int, parameters: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    inits = [init or {}] * chains if init is None or isinstance(init, Mapping) else init
    if not isinstance(inits, list | tuple) or len(inits) != chains or not all(isinstance(i, Mapping) for i in inits):
        raise ModelError(f"init must be a dict of parameters, or a list with one for each of the {chains} chains.")
    if unknown := [name for chosen in inits for name in chosen if name not in parameters]:
        raise ModelError(f"init has {unknown[0]!r}, but the program's parameters are {', '.join(parameters)}.")
    return list(inits)
