"""What a receiver knows of the channel: a few fixed paths, whose gains are all that it estimates.

The spread of each path's Doppler shift and delay is replaced by its Gauss quadrature. For Jakes'
spectrum that gives equal parts at the Chebyshev nodes nu_max cos(pi (k + 1/2) / K).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from otfsjax._channel.law import LINE_OF_SIGHT_DOPPLER
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.own_draws import Channel, OwnDraws
from otfsjax._schemes.base import padded
from otfsjax._uplink.response import System

MOST_EXACT_VALUES = 24  # of a user's own draws, which are then kept as they are


def node_count(radians: float) -> int:
    """Enough to average a wave that turns by up to this either way, to about 1e-7."""
    return 1 + int(np.ceil(radians / 2 + 2.6 * np.cbrt(radians)))


class Spread(NamedTuple):
    """Values of a delay or a Doppler shift, and the power at each."""

    values: np.ndarray
    weights: np.ndarray

    def reduced(self, span: float, most_exact: int = 1) -> "Spread":
        """Its Gauss quadrature, for a frame that lasts or is as wide as ``span``."""
        values, where = np.unique(self.values, return_inverse=True)
        weights, half = np.bincount(where.ravel(), self.weights.ravel()), np.ptp(values) / 2
        if len(values) <= max(count := node_count(2 * np.pi * half * span), most_exact):
            return Spread(values, weights)
        scaled = (values - values[0]) / half - 1
        basis = np.linalg.qr(np.sqrt(weights)[:, None] * chebyshev.chebvander(scaled, count - 1))[0]
        nodes, vectors = np.linalg.eigh(basis.T * scaled @ basis)
        return Spread(values[0] + half * (nodes + 1), weights.sum() * vectors[0] ** 2)

    def plus(self, other: "Spread", span: float) -> "Spread":
        sums = self.values[:, None] + other.values
        return Spread(sums, np.outer(self.weights, other.weights)).reduced(span)


def _at(value: float, power: float = 1.0) -> Spread:
    return Spread(np.array([value]), np.array([power]))


def _uniform(least: float, most: float, span: float) -> Spread:
    nodes, weights = legendre.leggauss(node_count(np.pi * (most - least) * span))
    return Spread(least + (most - least) * (nodes + 1) / 2, weights / 2)


def _jakes(nu_max: float, span: float) -> Spread:
    nodes, weights = chebyshev.chebgauss(node_count(2 * np.pi * nu_max * span))
    return Spread(nu_max * nodes, weights / np.pi)


def _of_profile(fading: Fading, nu_max: float, band: float, time: float) -> list[tuple]:
    profile = fading.profile
    offset, late = (
        _uniform(-fading.cfo_hz, fading.cfo_hz, time),
        _uniform(0, fading.timing_offset, band),
    )
    scattered, direct = (
        shifts.plus(offset, time)
        for shifts in (_jakes(nu_max, time), _at(LINE_OF_SIGHT_DOPPLER * nu_max))
    )
    return [
        (_at(delay, power).plus(late, band), direct if row == profile.specular_row else scattered)
        for row, (delay, power) in enumerate(zip(profile.delays, profile.powers, strict=True))
    ]


def _of_draws(draws: OwnDraws, user: int, band: float, time: float) -> list[tuple]:
    """The user's mean power over delay, and over Doppler shift, taken as independent."""
    power = (abs(by_antenna(draws.paths)[:, user]) ** 2).mean(-1)
    if not (there := power > 0).any():
        return [(_at(0, 0), _at(0))]
    delay, doppler = (field[:, user][there] for field in draws.paths[1:])
    return [
        (
            Spread(delay, power[there] / len(power)).reduced(band, MOST_EXACT_VALUES),
            Spread(doppler, power[there] / power.sum()).reduced(time, MOST_EXACT_VALUES),
        )
    ]


def prior_paths(system: System, channel: Channel) -> Paths:
    """(Q, nodes). Each gain is the root of the node's mean power."""
    scheme, grid = system.scheme, system.grid
    spans = grid.M * grid.delta_f, grid.N * (1 + scheme._prefix(grid)) / grid.delta_f
    users = []
    for user in range(scheme.Q):
        if isinstance(channel, Fading):
            nu_max = np.broadcast_to(channel.doppler_limit, scheme.Q)[user]
            parts = _of_profile(channel, nu_max, *spans)
        else:
            parts = _of_draws(channel, user, *spans)
        nodes = [
            (np.sqrt(power * share), delay, shift)
            for delays, shifts in parts
            for delay, power in zip(*delays, strict=True)
            for shift, share in zip(*shifts, strict=True)
        ]
        users.append(np.array(nodes, float).T)
    gain, delay, doppler = padded(users).swapaxes(0, 1)
    return Paths(gain + 0j, delay, doppler)
