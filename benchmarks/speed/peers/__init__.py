"""Other programs' likelihoods of the same model. Each gives its log likelihood and the function to time."""

import importlib.util
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from hmmlearn.hmm import GaussianHMM, PoissonHMM

from benchmarks.speed.peers.fits import has_depmix
from hsmm_stan import dwell, emissions, switching, toolchain
from hsmm_stan.toolchain import sources


def dense(chain, params):
    """The start, transition matrix, means and sds of the ordinary HMM over all ages."""
    state = np.repeat(np.arange(len(chain.thresholds)), chain.thresholds)
    lasts, ages = np.cumsum(chain.thresholds) - 1, np.arange(len(state))
    matrix = np.zeros((len(state), len(state)))
    matrix[:, lasts - chain.thresholds + 1] = np.exp(chain.log_leave[:, None] + chain.log_switching[state])
    matrix[ages, np.minimum(ages + 1, lasts[state])] += np.exp(chain.log_stay)
    return np.exp(chain.log_start), matrix, np.array(params["mean"], float)[state], np.array(params["sd"], float)[state]


def hmmlearn(y, start, matrix, mean, sd):
    """Forward and backward, which is the work of a gradient."""
    model = GaussianHMM(len(start), implementation="scaling")
    model.startprob_, model.transmat_, model.means_, model.covars_ = start, matrix, mean[:, None], sd[:, None] ** 2
    return model.score(y[:, None]), lambda: model.score_samples(y[:, None])


def hmmlearn_counts(y, start, matrix, mean):
    model, counts = PoissonHMM(len(start), implementation="scaling"), y[:, None].astype(int)
    model.startprob_, model.transmat_, model.lambdas_ = start, matrix, mean[:, None]
    return model.score(counts), lambda: model.score_samples(counts)


def dynamax(y, *parameters):
    """Its matrix may be one for each move from a step to the next."""
    import jax
    from dynamax.hidden_markov_model import hmm_filter

    jax.config.update("jax_enable_x64", True)

    def log_likelihood(start, matrix, mean, sd):
        return hmm_filter(start, matrix, jax.scipy.stats.norm.logpdf(y[:, None], mean, sd)).marginal_loglik

    gradient = jax.jit(jax.value_and_grad(log_likelihood, argnums=(0, 1, 2, 3)))
    parameters = [jax.numpy.asarray(parameter) for parameter in parameters]
    return float(gradient(*parameters)[0]), lambda: jax.block_until_ready(gradient(*parameters))


def hmm_marginal(y, start, matrix, mean, sd):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "hmm_marginal.stan").write_text(Path(__file__).with_name("hmm_marginal.stan").read_text())
        Path(folder, "cpp").symlink_to(sources.FOLDER / "cpp")
        with mock.patch.object(sources, "FOLDER", Path(folder)):
            model = toolchain.load_density("hmm_marginal", {"K": len(start), "T": len(y), "y": y})
    point = np.concatenate([mean, sd, matrix.ravel(order="F"), start])
    return model.log_density(point, propto=False), lambda: model.log_density_gradient(point, propto=False)


def depmix(y, x, start, params):
    """The R package depmixS4, if it is installed. It is timed in R, so this gives seconds in place of a function."""
    if not has_depmix():
        return None
    odds = np.array(params["switching_coef"], float)
    moves = (odds - odds[:, :1]).transpose(0, 2, 1)  # Its odds are against the first state.
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "data.csv"), Path(folder, "parameters.txt")
        pd.DataFrame({"y": y, "x": np.roll(x, -1)}).to_csv(files[0])  # It takes the covariate of the step moved from.
        np.savetxt(files[1], np.r_[start, moves.ravel(), np.transpose([params["mean"], params["sd"]]).ravel()])
        printed = subprocess.check_output(["Rscript", Path(__file__).with_name("depmix.R"), *files], text=True)
    return tuple(map(float, printed.split()))


def having(model, chain, y, x, params):
    """By name, the installed programs that have this model."""
    peers, kind, has_dynamax = {}, model.emission, importlib.util.find_spec("dynamax")
    if not isinstance(model.switching, switching.Logit) and model.dwell.formula is None:
        if kind == emissions.Poisson():
            peers["hmmlearn"] = hmmlearn_counts(y, *dense(chain, params | {"sd": params["mean"]})[:3])
        if kind == emissions.Gaussian():
            peers["hmmlearn"] = hmmlearn(y, *dense(chain, params))
            peers["dynamax"] = has_dynamax and dynamax(y, *dense(chain, params))
    elif kind == emissions.Gaussian() and model.dwell == dwell.Geometric():
        start, matrices = np.exp(chain.log_start).ravel(), np.exp(chain.log_switching[np.roll(chain.switching_set, -1)])
        peers["dynamax"] = has_dynamax and dynamax(
            y, start, matrices, *(np.array(params[name], float) for name in ("mean", "sd"))
        )
        peers["depmixS4"] = depmix(y, x, start, params)
    return {name: peer for name, peer in peers.items() if peer}


def peak_rate():
    """Floating-point operations a second, on one core."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "peak"), Path(__file__).with_name("peak.cpp")
        subprocess.run(
            ["c++", "-std=c++17", "-O3", "-march=native", "-I", sources.FOLDER / "cpp", source, "-o", program],
            check=True,
        )
        return float(subprocess.run([program], capture_output=True, text=True, check=True).stdout.split()[0])
