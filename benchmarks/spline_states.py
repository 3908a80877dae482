"""The choice of the number of states by the evidence, with a check of each Bayes factor that needs no annealing.

python -m benchmarks.spline_states --cases model-1 --replicates 8
"""

import argparse
import warnings

import numpy as np
from scipy.special import comb, gammaln, logsumexp

import hsmm_stan as hs
from benchmarks.spline_calibration import draw_transitions, long_run
from benchmarks.spline_cases import CASES
from hsmm_stan.convergence import effective_size

LEAST_VISITS = 20  # draws with every spare state empty, for their share to be of use


def _paths(fit, seed):
    """One for each draw, (draws, steps)."""
    return fit.sample_paths(count=fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"], seed=seed).to_numpy().T


def by_empty_states(small, large, seed=0):
    """The log Bayes factor of ``large`` over ``small`` and its error, from how often its spare states are empty.

    A path that leaves them empty has the same likelihood in both models, and prior probabilities whose ratio is known
    (Nobile, 2004). Both fits must have the default priors, two states or more, and one recording. The result is NaN
    if too few draws leave the spare states empty.
    """
    rng, few, many = np.random.default_rng(seed), len(small.states), len(large.states)
    empty = np.array([len(np.unique(path)) == few for path in _paths(large, seed)], dtype=float)
    if empty.sum() < LEAST_VISITS:
        return np.nan, np.nan
    paths = _paths(small, seed)
    exits = np.array([np.bincount(path[:-1][np.diff(path) != 0], minlength=few) for path in paths])
    logs = (gammaln(many - 1) - gammaln(few - 1) + gammaln(few - 1 + exits) - gammaln(many - 1 + exits)).sum(axis=1)

    # The first state is stationary, so its probability needs each matrix extended to the spare states.
    own, prior = small.posterior["transition"].to_numpy().reshape(-1, few, few), large.model.dwell.prior
    rates = rng.lognormal(prior.meanlog, prior.sdlog, (len(own), many))
    extended, moving = draw_transitions(rates, 1 - np.eye(many), rng), own * (1 - np.eye(few))
    lost = rng.beta(many - few, few - 1 + exits)[..., None]
    extended[:, :few, :few] = own - lost * moving
    extended[:, :few, few:] = lost * moving.sum(axis=2, keepdims=True) * rng.dirichlet(np.ones(many - few), exits.shape)
    first = np.arange(len(own)), paths[:, 0]
    logs += np.log(long_run(extended)[first] / long_run(own)[first])

    logs[[len(np.unique(path)) < few for path in paths]] = -np.inf
    variance = 0
    for terms, fit in ((empty, large), (np.exp(logs - logs.max()), small)):
        variance += terms.var() / terms.mean() ** 2 / effective_size(terms.reshape(fit.posterior.sizes["chain"], -1))
    return logsumexp(logs) - np.log(len(logs)) + np.log(comb(many, few) / empty.mean()), np.sqrt(variance)


def fitted(case, states, seed, **sizes):
    model = hs.SplineHMM(states, knots="shared" if case.states < 4 else "per_state")
    return model.fit(case.simulate(seed)[0], seed=seed, **sizes)


def replicate(case, candidates, seed, draws, refit):
    """Prints a line for each candidate, and returns the table of ``compare``."""
    fits = {n: fitted(case, n, seed, chains=2, draws=draws, warmup=150) for n in candidates}
    if refit:
        fits |= {n: fitted(case, n, seed) for n, fit in fits.items() if not fit.evidence().reliable}
    table = hs.compare(fits)
    for n, row in table.sort_index().iterrows():
        line = f"  {n:2} states: {row.log_evidence - table['log_evidence'][case.states]:8.1f} ± {row.se:.1f}"
        if n > case.states:
            line += ", by empty states {:.1f} ± {:.1f}".format(*by_empty_states(fits[case.states], fits[n]))
        print(line, row.problems, flush=True)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=["model-1", "three-state", "four-state", "five-state"])
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first replicate")
    parser.add_argument("--reach", type=int, default=8, help="how far from the truth to look, within 2 to 10 states")
    parser.add_argument("--draws", type=int, default=400, help="of each of two chains")
    parser.add_argument("--refit", action="store_true", help="at the default size, where the evidence is unreliable")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)
    for name in options.cases:
        case, tables = CASES[name], []
        candidates = [n for n in range(2, 11) if abs(n - case.states) <= options.reach]
        for seed in range(options.first, options.first + options.replicates):
            print(f"{name}, replicate {seed}: log evidence less that of {case.states} states", flush=True)
            tables.append(replicate(case, candidates, seed, options.draws, options.refit))
        right, reliable = [t.index[0] == case.states for t in tables], np.array([t["reliable"] for t in tables])
        print(
            f"{name}: right in {sum(right)} of {len(tables)} (target 90%). The evidence is reliable for "
            f"{reliable[:, 0].sum()} of the winners and {reliable[:, 1:].sum()} of {reliable[:, 1:].size} others.\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
