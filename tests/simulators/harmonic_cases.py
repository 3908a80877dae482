"""The simulations of Hadj-Amar et al. (2021), written without the package."""

import numpy as np

TRANSITION = np.array([[0.99, 0.0097, 0.0003], [0.0001, 0.99, 0.0099], [0.0097, 0.0003, 0.99]])
FREQUENCIES = [[1 / 25], [1 / 19], [1 / 12, 1 / 8]]
COEFFICIENTS = [[(0.8, 0.8)], [(0.2, 0.2)], [(1, 1), (1, 1)]]
LARGE_COEFFICIENTS = [[(3, 2)], [(1.2, 4)], [(1, 5), (4, 3)]]
SD = np.array([0.4, 0.08, 0.3])
AUTOREGRESSIONS = np.array([[1.91, -0.991], [1.71, -0.995]])


def markov_path(transition, start, steps, rng):
    path = [rng.choice(len(start), p=start)]
    for _ in range(steps - 1):
        path.append(rng.choice(len(start), p=transition[path[-1]]))
    return np.array(path)


def three_rhythms(steps, rng, coefficients=COEFFICIENTS):
    """The states and the signal of section 4.1."""
    path, angles = markov_path(TRANSITION, [0.99, 0.005, 0.005], steps, rng), 2 * np.pi * np.arange(1, steps + 1)
    signals = [
        sum(a * np.cos(f * angles) + b * np.sin(f * angles) for f, (a, b) in zip(*state, strict=True))
        for state in zip(FREQUENCIES, coefficients, strict=True)
    ]
    return path, np.choose(path, signals)


def illustrative(seed, steps=1450):
    """The series, states and signal of section 4.1."""
    rng = np.random.default_rng(seed)
    path, signal = three_rhythms(steps, rng)
    return rng.normal(signal, SD[path]), path, signal


def non_gaussian(seed, noise, steps=1024):
    """The series and signal with "t" or "skewed" noise."""
    rng = np.random.default_rng(seed)
    path, signal = three_rhythms(steps, rng, LARGE_COEFFICIENTS)
    if noise == "t":
        return signal + rng.standard_t(np.array([2, 3, 2])[path]), signal
    return signal + (rng.standard_exponential(steps) - 1) / np.array([0.5, 1, 0.2])[path], signal


def spectral_peak(first, second):
    """The frequency at which the spectrum of an oscillating AR(2) with these coefficients is highest."""
    return np.arccos(np.clip(first * (second - 1) / (4 * second), -1, 1)) / (2 * np.pi)


def switching_autoregression(seed, steps=900):
    """The series of section 4.2, and the peak frequency of the spectrum in force at each step."""
    rng = np.random.default_rng(seed)
    path, y = markov_path(np.array([[0.99, 0.01], [0.01, 0.99]]), [0.5, 0.5], steps, rng), [0.0, 0.0]
    for state in path:
        y.append(AUTOREGRESSIONS[state] @ [y[-1], y[-2]] + (0.1, 0.05)[state] * rng.standard_normal())
    return np.array(y[2:]), spectral_peak(*AUTOREGRESSIONS.T)[path]


def switching_sinusoids(seed, steps=900):
    """The same path and peak frequencies, as sinusoids that keep their phase, in white noise."""
    frequency = switching_autoregression(seed, steps)[1]
    return np.random.default_rng([seed, 1]).normal(np.cos(2 * np.pi * frequency * np.arange(steps)), 0.3), frequency
