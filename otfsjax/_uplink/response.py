"""What a solver is compiled for, and each path's TF response: h e(n v) e(-m d) a[m' - m]."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._base.grid import Grid
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._channel.pulses import PULSES, turn
from otfsjax._schemes import Scheme


class Response(NamedTuple):
    gain: Complex[Array, "users paths antennas"]
    ramp: Complex[Array, "users N paths"]  # the turn from slot to slot
    tilt: Complex[Array, "users M paths"]  # the delay's turn across received subcarriers
    taps: tuple[Complex[Array, "users 2*M-1 paths"], ...]  # for the current and previous slot


class Rates(NamedTuple):
    se: Float[Array, "snrs users"]  # bit/s/Hz
    power: Float[Array, "users senders"]  # energy in a kept cell over the noise, at 0 dB


class System(NamedTuple):
    """The static half of a problem: what a compiled solver is specialised to."""

    scheme: Scheme
    grid: Grid
    pulse: str
    receiver: str = "optimal"

    def response(self, paths: Paths) -> Response:
        grid, prefix = self.grid, self.scheme._prefix(self.grid)
        d, v = paths.delay[:, None] * grid.delta_f, paths.doppler[:, None] / grid.delta_f

        def count(start: int, stop: int) -> Array:
            return jnp.arange(start, stop, dtype=d.dtype)[None, :, None]

        return Response(
            gain=by_antenna(paths),
            ramp=turn(count(0, grid.N) * (1 + prefix) * v),
            tilt=turn(-count(0, grid.M) * d),
            taps=PULSES[self.pulse](count(1 - grid.M, grid.M), d, v, prefix, grid.M),
        )

    @property
    def nats_per_unit(self) -> float:
        """The nats in a frame at 1 bit/s/Hz."""
        return float(np.log(2)) * self.grid.M * self.grid.N * (1 + self.scheme._prefix(self.grid))
