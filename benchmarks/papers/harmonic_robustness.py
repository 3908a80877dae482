"""HarmonicHMM on data that break its assumptions (Hadj-Amar et al., 2021, sections 4.1 and 4.2).

The paper shows its errors only as box plots, so each is set beside a simple method on the same data.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import hsmm_stan as hs
from tests.simulators.harmonic_cases import non_gaussian, switching_autoregression


def signal_errors(seed, noise):
    """Mean squared errors of the signal. The rival is the low-pass filter that the true signal shows to be best."""
    y, truth = non_gaussian(seed, noise)
    fit = hs.HarmonicHMM(max_states=7, max_frequency=0.25).fit(y, chains=2, draws=500, seed=seed)
    filtered = [signal.sosfiltfilt(signal.butter(6, top, fs=1, output="sos"), y) for top in np.arange(0.05, 0.3, 0.01)]
    return _errors(fit, fit.signal(), truth, filtered)


def peak_errors(seed):
    """Those of the peak frequency. The rival is a spectrogram's peak, with the window that the truth shows best."""
    y, truth = switching_autoregression(seed)
    model = hs.HarmonicHMM(max_states=10, max_frequencies=3, max_frequency=0.25, frequency_rate=0.1)
    fit = model.fit(y, chains=2, draws=500, seed=seed)
    peaks = []
    for width in (32, 48, 64, 96, 128):
        transform = signal.ShortTimeFFT(signal.windows.hann(width), hop=1, fs=1, mfft=1024)
        peaks.append(transform.f[transform.spectrogram(y, p0=0, p1=len(y)).argmax(axis=0)])
    return _errors(fit, fit.dominant_frequency(), truth, peaks)


def _errors(fit, estimate, truth, rivals):
    return {
        "HarmonicHMM": np.mean((estimate["mean"] - truth) ** 2),
        "rival": min(np.mean((rival - truth) ** 2) for rival in rivals),
        "variance of truth": truth.var(),
        "95% band covers": np.mean((estimate["lower"] <= truth) & (truth <= estimate["upper"])),
        "states": len(fit.states),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    seeds = range(1, parser.parse_args().replicates + 1)
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)
    studies = {
        "signal, t noise": [signal_errors(seed, "t") for seed in seeds],
        "signal, skewed noise": [signal_errors(seed, "skewed") for seed in seeds],
        "peak frequency, AR(2)": [peak_errors(seed) for seed in seeds],
    }
    rows = {}
    for name, errors in studies.items():
        table = pd.DataFrame(errors)
        rows[name] = {**table.median(), "beats rival": f"{(table['HarmonicHMM'] < table['rival']).sum()}/{len(table)}"}
    print("Medians of the mean squared error, and of the other measures")
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
