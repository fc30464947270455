"""What a receiver knows of the channel: a few fixed paths, whose gains are all that it estimates.

The spread of each path's Doppler shift and delay is replaced by its Gauss quadrature. For Jakes'
spectrum that gives equal parts at the Chebyshev nodes nu_max cos(pi (k + 1/2) / K).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev, legendre

from otfsjax._base.padding import stack_padded
from otfsjax._channel.model import LINE_OF_SIGHT_DOPPLER
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._channel.taps import DelayTaps, Rays, count_nodes
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import Channel, GivenDraws
from otfsjax._schemes.zak import Zak
from otfsjax._uplink.rays import count_common_nodes
from otfsjax._uplink.uplink import Uplink

MOST_EXACT_VALUES = 24  # of given draws, which are then kept as they are
EXACT_ERROR = 1e-4  # of an interpolated node's response, at the worst


def node_count(radians: float) -> int:
    """How many nodes average a wave that turns by up to this either way, to about 1e-7."""
    return 1 + int(np.ceil(radians / 2 + 2.6 * np.cbrt(radians)))


class Spread(NamedTuple):
    """Values of a delay or a Doppler shift, and the power at each."""

    values: Float[np.ndarray, " nodes"]
    weights: Float[np.ndarray, " nodes"]

    def reduce(self, span: float, most_exact: int = 1) -> "Spread":
        """The spread's Gauss quadrature, for a frame that lasts or is as wide as ``span``."""
        values, where = np.unique(self.values, return_inverse=True)
        weights = np.bincount(where, self.weights)
        half_width = np.ptp(values) / 2
        count = node_count(2 * np.pi * half_width * span)
        if len(values) <= max(count, most_exact):
            return Spread(values, weights)
        # Golub and Welsch: the nodes are the eigenvalues of x in the orthonormal polynomials.
        x = (values - values[0]) / half_width - 1
        polynomials, _ = np.linalg.qr(
            np.sqrt(weights)[:, None] * chebyshev.chebvander(x, count - 1)
        )
        nodes, vectors = np.linalg.eigh(polynomials.T * x @ polynomials)
        return Spread(values[0] + half_width * (nodes + 1), weights.sum() * vectors[0] ** 2)

    def convolve(self, other: "Spread", span: float) -> "Spread":
        """The spread of the sum of two independent values."""
        sums = self.values[:, None] + other.values
        return Spread(sums.ravel(), np.outer(self.weights, other.weights).ravel()).reduce(span)


class _Cluster(NamedTuple):
    """Power that is spread over delay and over Doppler shift independently."""

    delays: Spread
    dopplers: Spread
    is_direct: bool = False  # if not, it has the shifts of all the user's scattered power


def _at(value: float, power: float = 1.0) -> Spread:
    return Spread(np.array([value]), np.array([power]))


def _uniform(least: float, most: float, span: float) -> Spread:
    nodes, weights = legendre.leggauss(node_count(np.pi * (most - least) * span))
    return Spread(least + (most - least) * (nodes + 1) / 2, weights / 2)


def _jakes(nu_max: float, span: float) -> Spread:
    nodes, weights = chebyshev.chebgauss(node_count(2 * np.pi * nu_max * span))
    return Spread(nu_max * nodes, weights / np.pi)


def _of_profile(fading: Fading, nu_max: float, band: float, time: float) -> list[_Cluster]:
    profile = fading.profile
    carrier_offset = _uniform(-fading.cfo_hz, fading.cfo_hz, time)
    lateness = _uniform(0.0, fading.timing_offset, band)
    scattered = _jakes(nu_max, time).convolve(carrier_offset, time)
    direct = _at(LINE_OF_SIGHT_DOPPLER * nu_max).convolve(carrier_offset, time)
    clusters = []
    for row, (delay, power) in enumerate(zip(profile.delays, profile.powers, strict=True)):
        delays, is_direct = _at(delay, power).convolve(lateness, band), row == profile.specular_row
        clusters.append(_Cluster(delays, direct if is_direct else scattered, is_direct))
    return clusters


def _of_draws(draws: GivenDraws, user: int, band: float, time: float) -> _Cluster:
    """The user's mean power over delay, and over Doppler shift, taken as independent."""
    gain = np.asarray(by_antenna(draws.paths))
    power = (abs(gain[:, user]) ** 2).mean(-1)
    is_there = power > 0
    if not is_there.any():
        return _Cluster(_at(0.0, 0.0), _at(0.0))
    delay = np.asarray(draws.paths.delay)[:, user][is_there]
    doppler = np.asarray(draws.paths.doppler)[:, user][is_there]
    return _Cluster(
        Spread(delay, power[is_there] / len(power)).reduce(band, MOST_EXACT_VALUES),
        Spread(doppler, power[is_there] / power.sum()).reduce(time, MOST_EXACT_VALUES),
    )


def _nodes(clusters: Sequence[_Cluster]) -> Float[np.ndarray, "3 nodes"]:
    """The gain, the delay and the Doppler shift of each of the clusters' paths."""
    nodes = [
        (np.sqrt(power * share), delay, doppler)
        for delays, dopplers, _ in clusters
        for delay, power in zip(*delays, strict=True)
        for doppler, share in zip(*dopplers, strict=True)
    ]
    return np.array(nodes, float).T


def _clusters(uplink: Uplink, channel: Channel) -> list[list[_Cluster]]:
    """The clusters of each user."""
    Q = uplink.scheme.Q
    if isinstance(channel, Fading):
        limits = np.broadcast_to(channel.doppler_limit, Q)
        return [
            _of_profile(channel, nu_max, uplink.bandwidth, uplink.duration) for nu_max in limits
        ]
    return [[_of_draws(channel, user, uplink.bandwidth, uplink.duration)] for user in range(Q)]


def prior_paths(uplink: Uplink, channel: Channel) -> Paths:
    """The prior as (Q, nodes) paths. Each gain is the root of the node's mean power."""
    users = [_nodes(clusters) for clusters in _clusters(uplink, channel)]
    gain, delay, doppler = stack_padded(users).swapaxes(0, 1)
    return Paths(gain.astype(complex), delay, doppler)


def _merge_clusters(clusters: Sequence[_Cluster], band: float) -> list[_Cluster]:
    """Join clusters with the same Doppler shifts, which may then need fewer delays."""
    by_dopplers: dict[bool, list[_Cluster]] = defaultdict(list)
    for cluster in clusters:
        by_dopplers[cluster.is_direct].append(cluster)
    merged = []
    for alike in by_dopplers.values():
        delays = Spread(*np.hstack([np.array(cluster.delays) for cluster in alike]))
        merged.append(alike[0]._replace(delays=delays.reduce(band)) if alike[1:] else alike[0])
    return merged


def _in_rows(clusters_of_users: Sequence[Sequence[_Cluster]]) -> DelayTaps:
    """The clusters' nodes, with a row for each delay, and nothing interpolated."""
    users = [
        [
            (delay, power, dopplers)
            for delays, dopplers, _ in clusters
            for delay, power in zip(*delays, strict=True)
        ]
        for clusters in clusters_of_users
    ]
    shape = (
        len(users),
        max(map(len, users)),
        max(len(shifts.values) for rows in users for _, _, shifts in rows),
    )
    gain, delay, doppler = np.zeros(shape, complex), np.zeros(shape[:2]), np.zeros(shape)
    for user, rows in enumerate(users):
        for row, (seconds, power, (shifts, shares)) in enumerate(rows):
            delay[user, row] = seconds
            gain[user, row, : len(shares)] = np.sqrt(power * shares)
            doppler[user, row] = np.resize(shifts, shape[2])  # padding keeps within the row's range
    return DelayTaps(gain[..., None], delay, doppler, nodes=shape[2])


def _half_width(uplink: Uplink, prior: DelayTaps) -> float:
    return float(np.ptp(prior.doppler, axis=-1).max() / 2 / uplink.grid.delta_f)


def interpolated(uplink: Uplink, prior: DelayTaps) -> DelayTaps:
    """The same nodes, with as few to interpolate between as ``solver=fast`` needs."""
    return replace(
        prior,
        nodes=count_nodes(_half_width(uplink, prior)),
        common_nodes=count_common_nodes(uplink, float(np.abs(prior.doppler).max())),
        rows_are_alike=bool((prior.doppler == prior.doppler[:, :1]).all()),
    )


def prior_taps(uplink: Uplink, channel: Channel) -> DelayTaps:
    """The prior of `prior_paths`, with its nodes in as few rows as will do."""
    users = [_merge_clusters(own, uplink.bandwidth) for own in _clusters(uplink, channel)]
    return interpolated(uplink, _in_rows(users))


def exact_prior_taps(uplink: Uplink, channel: Channel) -> DelayTaps:
    """The very nodes of `prior_paths`, in rows."""
    prior = _in_rows(_clusters(uplink, channel))
    if isinstance(uplink.scheme, Zak):  # its filters are hard to interpolate, but rays need none
        return Rays(prior.gain, prior.delay, prior.doppler, prior.nodes)
    nodes = count_nodes(_half_width(uplink, prior), EXACT_ERROR)
    return replace(prior, nodes=min(nodes, prior.nodes))
