"""A slow reference for Zak-OTFS, which integrates the pulsones' spectra numerically.

It uses no ambiguity function, and nothing of the package but the scheme's arguments. Time is in
slots, and frequency in subcarrier spacings.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebtrim, chebval
from waveform import NODES, WEIGHTS, e

FINE = np.arange(-30, 30, 1 / 8)  # the Gaussian filters' own axis
GAUSSIANS = {
    "gaussian": lambda x: np.exp(-1.584 * x**2),
    "gaussian_sinc": lambda x: np.sinc(x) * np.exp(-0.044 * x**2),
}


def gaussian(name, x):
    shape = GAUSSIANS[name]
    return shape(x) / np.sqrt((shape(FINE) ** 2).sum() / 8)


def spectrum(scheme, f):
    if scheme.filter == "sinc":
        return 1.0 * ((f >= -0.5) & (f < 0.5))
    if scheme.filter == "rrc":
        beyond = abs(f) - (1 - scheme.rolloff) / 2
        slope = np.cos(np.pi / 2 * beyond / scheme.rolloff)
        return np.select([beyond <= 0, beyond < scheme.rolloff], [1, slope], 0)
    # The filter is even, so the sum over its axis is a series of cosines: Chebyshev's polynomials.
    terms = gaussian(scheme.filter, FINE[FINE >= 0]) / 4
    terms[0] /= 2
    return chebval(np.cos(2 * np.pi * f / 8), chebtrim(terms, 1e-18)) * (abs(f) < 3)


def corners(scheme):
    """W is smooth between these, and zero outside."""
    half = (scheme.rolloff or 0) / 2
    by_filter = {"gaussian": np.arange(-3, 4), "gaussian_sinc": np.linspace(-1, 1, 5)}
    return by_filter.get(scheme.filter, np.array([-0.5 - half, half - 0.5, 0.5 - half, 0.5 + half]))


def quadrature(edges):
    pieces = [((a + b + (b - a) * NODES) / 2, (b - a) * WEIGHTS / 2) for a, b in pairwise(edges)]
    return map(np.concatenate, zip(*pieces, strict=True))


def centre(scheme, grid, user):
    stretch, m, n = 1 + (scheme.rolloff or 0), grid.M // scheme.g1, grid.N // scheme.g2
    return stretch * n * (user % scheme.g2 + 0.5), stretch * m * (user // scheme.g2 + 0.5) - 0.5


def sent_spectra(scheme, grid, user, f):
    """Of each of the user's pulsones: (frequencies, symbols)."""
    m, n = grid.M // scheme.g1, grid.N // scheme.g2
    time, frequency = centre(scheme, grid, user)
    j, own = np.arange(-3 * n, 3 * n), f - frequency
    delays = np.arange(m)[:, None] / m
    impulses = spectrum(scheme, (j + delays) / n)[..., None] * e(np.outer(j, np.arange(n)) / n)
    trains = np.tensordot(e(-np.outer(own, j)), impulses, (1, 1)) / np.sqrt(m * n)
    trains *= e(-own[:, None, None] * delays)
    return trains.reshape(-1, m * n) * (spectrum(scheme, own / m) * e(-f * time))[:, None]


def band_edges(scheme, grid, user):
    return centre(scheme, grid, user)[1] + grid.M // scheme.g1 * corners(scheme)


def one_path(scheme, grid, receiver, sender, delay, doppler):
    """The path turns X(f) into X(f - v) e(-f d)."""
    edges = [band_edges(scheme, grid, receiver), band_edges(scheme, grid, sender) + doppler]
    f, weights = quadrature(np.unique(edges))
    in_both = (np.min(edges, 1).max() < f) & (f < np.max(edges, 1).min())
    f, weights = f[in_both], weights[in_both]
    arriving = sent_spectra(scheme, grid, sender, f - doppler) * e(-f * delay)[:, None]
    return (sent_spectra(scheme, grid, receiver, f).conj().T * weights) @ arriving


def matrix(scheme, grid, paths, receiver, sender):
    """(antennas, symbols, symbols)"""
    channel = paths.delay[sender] * grid.delta_f, paths.doppler[sender] / grid.delta_f
    each = [one_path(scheme, grid, receiver, sender, *path) for path in zip(*channel, strict=True)]
    return np.einsum("pa,pij->aij", paths.gain[sender].reshape(len(each), -1), each)


def signal(scheme, grid, user, symbols, t):
    f, weights = quadrature(np.unique(band_edges(scheme, grid, user)))
    return e(np.outer(t, f)) @ (weights * (sent_spectra(scheme, grid, user, f) @ symbols))
