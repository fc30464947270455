"""Many paths at few delays, as a channel estimate has them, and a channel with rays."""

import itertools
import math
from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float
from numpy.polynomial import chebyshev

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths, by_antenna, rotate_paths
from otfsjax._linalg.trig import turn

INTERPOLATION_ERROR = 3e-3  # of a path's response, at the worst; its mean square is below -55 dB


def count_nodes(half_width: float, error: float = INTERPOLATION_ERROR) -> int:
    """How many nodes interpolate a slot's response to shifts within so many subcarrier spacings."""
    radians = math.pi * half_width  # by which a path turns between a slot's middle and its ends
    return next(
        count
        for count in itertools.count(1)
        if 2 * (radians / 2) ** count / math.factorial(count) <= error
    )


@register_dataclass
@dataclass(frozen=True)
class DelayTaps:
    """Paths in rows that each share a delay, of one user or of each.

    Within one slot, the shifts of a row differ so little that a few interpolation nodes stand for
    them all. With ``common_nodes``, the shifts of all rows are known to lie so close that so many
    nodes do for the leakage of all, as ``solver=fast`` then takes it.
    """

    gain: Complex[AnyArray, "*users delays shifts antennas"]
    delay: Float[AnyArray, "*users delays"]
    doppler: Float[AnyArray, "*users delays shifts"]
    nodes: int = field(metadata={"static": True})
    common_nodes: int | None = field(default=None, metadata={"static": True})
    rows_are_alike: bool = field(default=False, metadata={"static": True})  # in their shifts

    @classmethod
    def of_paths(cls, paths: "Paths | DelayTaps") -> "DelayTaps":
        """Each path in a row of its own, which is exact, unless they are in rows already."""
        if isinstance(paths, DelayTaps):
            return paths
        return cls(by_antenna(paths)[..., None, :], paths.delay, paths.doppler[..., None], nodes=1)

    def flatten(self) -> Paths:
        """The same paths in one list."""
        xp, users = self.delay.__array_namespace__(), self.delay.shape[:-1]
        delay = xp.broadcast_to(self.delay[..., None], self.doppler.shape).reshape(*users, -1)
        return Paths(self.gain.reshape(*delay.shape, -1), delay, self.doppler.reshape(delay.shape))

    def paths(self, users: int = 1) -> Paths:
        """One user's paths, as those of each of so many users."""
        return Paths(*(jnp.broadcast_to(field, (users, *field.shape)) for field in self.flatten()))

    def interpolation(
        self, middle: Float[AnyArray, "*#users_and_delays"] | float
    ) -> tuple[Float[Array, "*users delays nodes"], Complex[Array, "*users delays shifts nodes"]]:
        """The nodes' Doppler shifts, and the share that each node has in each path.

        A response is smoother without its turn after ``middle`` seconds, so that is taken out.
        """
        doppler = jnp.asarray(self.doppler)
        if doppler.shape[-1] == self.nodes:
            identity = jnp.eye(self.nodes, dtype=self.gain.dtype)
            return doppler, jnp.broadcast_to(identity, (*doppler.shape, self.nodes))
        least, most = doppler.min(-1, keepdims=True), doppler.max(-1, keepdims=True)
        centre, half_width = (most + least) / 2, (most - least) / 2
        points = chebyshev.chebpts1(self.nodes).astype(doppler.dtype)
        nodes = centre + half_width * points

        x = (doppler - centre) / jnp.where(half_width > 0, half_width, 1)
        others = np.array([np.delete(points, node) for node in range(self.nodes)])
        lagrange = (x[..., None, None] - others).prod(-1) / (points[:, None] - others).prod(-1)
        offsets = doppler[..., None] - nodes[..., None, :]
        return nodes, lagrange * turn(offsets * jnp.asarray(middle, doppler.dtype)[..., None, None])

    def common_interpolation(
        self,
    ) -> tuple[Float[Array, " nodes"], Complex[Array, "delays shifts nodes"]]:
        """`interpolation` for one user, between the nodes that all its rows have in common."""
        assert self.common_nodes
        gain, delay, doppler = self.flatten()
        one_row = DelayTaps(gain[None], delay[:1], doppler[None], self.common_nodes)
        nodes, shares = one_row.interpolation(middle=0.0)
        return nodes[0], shares.reshape(*self.doppler.shape, -1)


@register_dataclass
@dataclass(frozen=True)
class Rays(DelayTaps):
    """A drawn channel with several rays in each tap. Its rows are the taps."""

    @classmethod
    def group(cls, paths: Paths, rays: int, nodes: int, common_nodes: int | None = None) -> "Rays":
        """From paths of which so many in a row share a delay."""
        shape = *paths.delay.shape[:-1], -1, rays
        doppler = paths.doppler.reshape(shape)
        gain = by_antenna(paths).reshape(*doppler.shape, -1)
        return cls(gain, paths.delay[..., ::rays], doppler, nodes, common_nodes)


AnyPaths = Paths | DelayTaps


def shift_origin(
    paths: AnyPaths, seconds: Float[AnyArray, "*#users 1"], hz: Float[AnyArray, "*#users 1"]
) -> AnyPaths:
    """The same paths, as they are seen so much later, and so much higher in the band."""
    if isinstance(paths, Paths):
        return rotate_paths(paths, turn(seconds * paths.doppler - hz * paths.delay))
    cycles = seconds[..., None] * paths.doppler - (hz * paths.delay)[..., None]
    return replace(paths, gain=paths.gain * turn(cycles)[..., None])
