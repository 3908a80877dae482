"""Why the band for the dominant frequency is too narrow on the AR(2) of Hadj-Amar et al. (2021, section 4.2).

Each row has the same stays and peak frequencies. The band should hold where the model is true, should fail for the
exact posterior too if the model and not the sampler is at fault, and should hold again under the true model.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import hsmm_stan as hs
from tests.simulators.harmonic_cases import spectral_peak, switching_autoregression, switching_sinusoids

TAILS = (0.025, 0.975)
GRID = np.arange(0.02, 0.12, 5e-6)
SHORTEST_STAY = 25  # steps, which hold a cycle of the slower rhythm


def harmonic(y, truth, seed):
    model = hs.HarmonicHMM(max_states=10, max_frequencies=3, max_frequency=0.25, frequency_rate=0.1)
    fit = model.fit(y, chains=2, draws=500, seed=seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hs.errors.ModelWarning)
        band = fit.dominant_frequency()
    return _scored(band["lower"], band["mean"], band["upper"], truth) | {"warns": bool(caught)}


def exact(y, truth, seed):
    """One sinusoid in white noise for each true stay, on a grid, with the reference prior and no sampler."""
    band = np.full((3, len(y)), np.nan)
    for stay in np.split(np.arange(len(y)), np.flatnonzero(np.diff(truth)) + 1):
        if len(stay) >= SHORTEST_STAY:
            size = round(1 / (GRID[1] - GRID[0]))
            bins = np.rint(GRID * size).astype(int)
            sums, doubled = np.fft.fft(y[stay], size)[bins], np.fft.fft(np.ones(len(stay)), size)[2 * bins]
            determinant = len(stay) ** 2 - np.abs(doubled) ** 2
            explained = 2 * (len(stay) * np.abs(sums) ** 2 - (doubled.conj() * sums**2).real) / determinant
            logs = -(len(stay) - 2) / 2 * np.log(y[stay] @ y[stay] - explained) - np.log(determinant) / 2
            weights = np.exp(logs - np.logaddexp.reduce(logs))
            lower, upper = GRID[weights.cumsum().searchsorted(TAILS)]
            band[:, stay] = np.array([lower, weights @ GRID, upper])[:, None]
    known = ~np.isnan(band[0])
    return _scored(*band[:, known], truth[known])


def autoregressive(y, truth, seed):
    """The peak of each draw's spectrum in each state, weighted at each step by the state's probability."""
    model = hs.HSMM(2, emission=hs.emissions.Gaussian(ar=2), dwell=hs.dwell.Geometric())
    fit = model.fit(y, chains=2, draws=300, warmup=300, seed=seed)
    peaks = spectral_peak(*fit.posterior["ar"].to_numpy().reshape(-1, 2, 2).transpose(2, 0, 1))
    paths = fit.sample_paths(count=len(peaks), seed=seed).to_numpy(int).T
    curves = np.take_along_axis(peaks, paths, axis=1)
    lower, upper = np.quantile(curves, TAILS, axis=0)
    return _scored(lower, curves.mean(axis=0), upper, truth)


def _scored(lower, mean, upper, truth):
    covered = np.mean((lower <= truth) & (truth <= upper))
    return {"covers": covered, "width": np.median(upper - lower), "squared error": np.mean((mean - truth) ** 2)}


ROWS = {
    "fixed phase, HarmonicHMM": (switching_sinusoids, harmonic),
    "fixed phase, exact given the stays": (switching_sinusoids, exact),
    "AR(2), HarmonicHMM": (switching_autoregression, harmonic),
    "AR(2), exact given the stays": (switching_autoregression, exact),
    "AR(2), HSMM with ar=2": (switching_autoregression, autoregressive),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    seeds, rows = range(1, parser.parse_args().replicates + 1), {}
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)
    for name, (series, method) in ROWS.items():
        table = pd.DataFrame(method(*series(seed), seed) for seed in seeds)
        rows[name] = {**table.mean(), "se of covers": table["covers"].sem(), "width": table["width"].median()}
        rows[name]["squared error"] = table["squared error"].median()
    print("The mean share of steps that the 95% band covers, its median width, and the median squared error")
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    main()
