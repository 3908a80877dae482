"""NUTS with a given metric, through cmdstanpy."""

import logging
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsmm_stan.errors import ModelError, SamplingError
from hsmm_stan.toolchain.builds import build, usable_cores
from hsmm_stan.toolchain.interchange import plain_message, to_json

_STATS: dict[str, tuple[str, type]] = {
    "lp": ("lp__", float),
    "acceptance_rate": ("accept_stat__", float),
    "step_size": ("stepsize__", float),
    "tree_depth": ("treedepth__", int),
    "n_steps": ("n_leapfrog__", int),
    "diverging": ("divergent__", bool),
    "energy": ("energy__", float),
}


@dataclass(frozen=True)
class NutsRun:
    draws: np.ndarray  # (chains, draws, columns), in the order of bridgestan's `param_names`
    stats: dict[str, np.ndarray]  # each (chains, draws), under ArviZ's names


def run_nuts(
    name: str,
    data: Mapping[str, Any],
    *,
    inits: Sequence[Mapping[str, Any]],
    inv_metric: np.ndarray,
    seed: int,
    warmup: int,
    draws: int,
    step_size: float | None = None,
    target_accept: float = 0.8,
    max_depth: int = 10,
    learn_metric: bool = False,
    progress: Callable[[int], None] | None = None,
    overrides: Mapping[str, str] | None = None,
) -> NutsRun:
    """Run one chain from each of `inits` (constrained values, by parameter name).

    `inv_metric` is a covariance on the unconstrained scale, or its diagonal. Warm-up tunes only the step size,
    unless `learn_metric` asks for Stan's own, which begins with that metric and replaces it.
    `progress` is called from other threads, one call at a time, with the number of iterations newly finished.
    """
    from hsmm_stan.toolchain.chains import SupervisedModel

    if min(len(inits), warmup, draws) < 1:
        raise ModelError(f"chains, warmup and draws must each be at least 1, not {len(inits)}, {warmup} and {draws}.")
    inputs = {"data": data, "metric": {"inv_metric": _checked_metric(inv_metric)}}
    inputs |= {f"init{chain}": init for chain, init in enumerate(inits)}
    # No window of warm-up ever closes, so Stan keeps the metric.
    step_size_only = {"adapt_init_phase": 0, "adapt_metric_window": 0, "adapt_step_size": int(warmup)}
    built = build(name, sampler=True, overrides=overrides)
    with tempfile.TemporaryDirectory(prefix="hsmm-stan-", ignore_cleanup_errors=True) as scratch, _silenced():
        folder = Path(scratch).resolve()  # as cmdstanpy will spell it
        files = {key: str(Path(folder, f"{key}.json")) for key in inputs}
        for key, variables in inputs.items():
            Path(files[key]).write_text(to_json(variables), encoding="utf-8")
        model = SupervisedModel(built, folder, progress)
        try:
            fit = model.sample_until_interrupted(
                data=files["data"],
                chains=len(inits),
                parallel_chains=min(len(inits), usable_cores()),
                force_one_process_per_chain=True,
                seed=int(seed) % 2**32,
                inits=[files[f"init{chain}"] for chain in range(len(inits))],
                metric="dense_e" if np.ndim(inv_metric) == 2 else "diag_e",
                inv_metric=files["metric"],
                step_size=None if step_size is None else float(step_size),
                iter_warmup=int(warmup),
                iter_sampling=int(draws),
                adapt_delta=float(target_accept),
                max_treedepth=int(max_depth),
                output_dir=folder,
                sig_figs=17,
                refresh=10,
                show_progress=False,
                **({} if learn_metric else step_size_only),
            )
            table = fit.draws().transpose(1, 0, 2)
        except (RuntimeError, ValueError, OSError) as error:
            raise model.error or SamplingError(_explain(*model.failure) if model.failure else str(error)) from None
    names = fit.column_names
    sampler_columns = sum(column.endswith("__") for column in names)
    stats: dict[str, np.ndarray] = {
        stat: table[:, :, names.index(column)].astype(kind, order="C") for stat, (column, kind) in _STATS.items()
    }
    return NutsRun(np.ascontiguousarray(table[:, :, sampler_columns:]), stats)


def _checked_metric(inv_metric: np.ndarray) -> np.ndarray:
    """Return the metric made exactly symmetric, which a computed inverse seldom is."""
    matrix = np.asarray(inv_metric, dtype=float)
    if matrix.ndim == 1 and np.isfinite(matrix).all() and (matrix > 0).all():
        return matrix
    if matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] and np.isfinite(matrix).all():
        matrix = (matrix + matrix.T) / 2
        try:
            np.linalg.cholesky(matrix)
            return matrix
        except np.linalg.LinAlgError:
            pass
    raise SamplingError(
        "The sampler's inverse metric must be a finite, square, positive definite matrix, or its diagonal."
    )


def _explain(status: int, console: str) -> str:
    """Say why a chain failed, from its exit status and output."""
    if not 0 <= status < 256:  # Windows has no signals, and reports a crash by a large status.
        return (
            f"A chain was ended by {f'signal {-status}' if status < 0 else f'error {status:#x}'}. If memory ran out, "
            "use fewer chains or a shorter recording; otherwise run `hsmm-stan doctor`."
        )
    lines = [line.strip() for line in console.splitlines() if line.strip()]
    if any("Rejecting" in line and "initial" in line for line in lines):
        after = lines[max(i for i, line in enumerate(lines) if "Rejecting" in line) + 1 :]
        reasons = [line for line in after if not line.startswith("Error evaluating")]
        reason = plain_message(reasons[0]).rstrip(".") if reasons else "no reason was given"
        return f"A chain could not start ({reason}). Check that the priors and the emission family suit the data."
    if "Exception initializing step size" in console:
        return f"The sampler found no usable step size ({lines[-1].partition('.')[0]}). Use tighter, proper priors."
    starts = [i for i, line in enumerate(lines) if line.startswith(("Error", "Exception"))]
    reason = plain_message(" ".join(lines[starts[-1] :][:4] if starts else lines[-3:]))
    return f"The sampler stopped: {reason or f'exit status {status}'}"


@contextmanager
def _silenced() -> Iterator[None]:
    """Mute cmdstanpy's log. Each call adds a filter of its own, so calls may overlap."""
    logger = logging.getLogger("cmdstanpy")

    def mute(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(mute)
    try:
        yield
    finally:
        logger.removeFilter(mute)
