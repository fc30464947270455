"""Many paths at few delays, as a channel estimate has them."""

import itertools
import math
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float
from numpy.polynomial import chebyshev

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._linalg.trig import turn

INTERPOLATION_ERROR = 3e-3  # of a path's response, at the worst; its mean square is below -55 dB


def count_nodes(half_width: float) -> int:
    """How many nodes interpolate a slot's response to shifts within so many subcarrier spacings."""
    radians = math.pi * half_width  # by which a path turns between a slot's middle and its ends
    return next(
        count
        for count in itertools.count(1)
        if 2 * (radians / 2) ** count / math.factorial(count) <= INTERPOLATION_ERROR
    )


@register_dataclass
@dataclass(frozen=True)
class DelayTaps:
    """Paths in rows that each share a delay. The methods are for one user.

    Within one slot, the shifts of a row differ so little that a few interpolation nodes stand for
    them all.
    """

    gain: Complex[AnyArray, "*users delays shifts antennas"]
    delay: Float[AnyArray, "*users delays"]
    doppler: Float[AnyArray, "*users delays shifts"]
    nodes: int = field(metadata={"static": True})

    @classmethod
    def of_paths(cls, paths: Paths) -> "DelayTaps":
        """Each path in a row of its own, which is exact."""
        return cls(by_antenna(paths)[..., None, :], paths.delay, paths.doppler[..., None], nodes=1)

    def flatten(self) -> Paths:
        """The same paths in one list, for one user or for each."""
        xp, users = self.delay.__array_namespace__(), self.delay.shape[:-1]
        delay = xp.broadcast_to(self.delay[..., None], self.doppler.shape).reshape(*users, -1)
        return Paths(self.gain.reshape(*delay.shape, -1), delay, self.doppler.reshape(delay.shape))

    def paths(self, users: int = 1) -> Paths:
        """One user's paths, as those of each of so many users."""
        return Paths(*(jnp.broadcast_to(field, (users, *field.shape)) for field in self.flatten()))

    def interpolation(
        self, slot: float
    ) -> tuple["DelayTaps", Complex[Array, "delays shifts nodes"]]:
        """The nodes, and the share that each has in each path, for slots of so many seconds."""
        doppler = jnp.asarray(self.doppler)
        least, most = doppler.min(1, keepdims=True), doppler.max(1, keepdims=True)
        middle, half_width = (most + least) / 2, (most - least) / 2
        points = chebyshev.chebpts1(self.nodes).astype(doppler.dtype)
        nodes = middle + half_width * points[None]

        x = (doppler - middle) / jnp.where(half_width > 0, half_width, 1)
        others = np.array([np.delete(points, node) for node in range(self.nodes)])
        lagrange = (x[..., None, None] - others).prod(-1) / (points[:, None] - others).prod(-1)
        # The response is smoother without its turn at the slot's middle, so that is taken out.
        shares = lagrange * turn((doppler[..., None] - nodes[:, None]) * slot / 2)
        unit_gains = jnp.ones((*nodes.shape, 1), shares.dtype)
        return DelayTaps(unit_gains, self.delay, nodes, self.nodes), shares
