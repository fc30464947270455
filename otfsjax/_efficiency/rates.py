"""Every user's SE on one draw, by the route that suits the scheme."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import AnyPaths
from otfsjax._efficiency.on_bands import nats_on_bands
from otfsjax._efficiency.on_matrices import nats_on_matrices
from otfsjax._linalg.determinants import determinant_nanoseconds
from otfsjax._linalg.precision import in_precision
from otfsjax._schemes.maps import MapScheme
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.chain import chain_of
from otfsjax._uplink.uplink import Uplink


class Load(NamedTuple):
    """The powers and SNRs that all draws share, in the precision of the whole computation."""

    loading: Loading
    rho: Float[AnyArray, " snrs"]  # not in dB


class Rates(NamedTuple):
    se: Float[Array, "snrs users"]  # bit/s/Hz
    power: Float[Array, "users senders"]  # energy in a kept cell over the noise, at 0 dB


def rates(uplink: Uplink, receiver: str, paths: AnyPaths, load: Load) -> Rates:
    loading = load.loading
    rho = jnp.asarray(load.rho)
    paths = in_precision(paths, rho.dtype)
    if isinstance(uplink.scheme, MapScheme):
        nats, power = nats_on_bands(uplink, receiver, paths, loading, rho)
    else:
        nats, power = nats_on_matrices(uplink, receiver, paths, loading.amplitude, rho)
    return Rates(nats.T / uplink.nats_per_unit, power)


def draw_nanoseconds(uplink: Uplink, antennas: int, snrs: int, whole_grid: bool = False) -> float:
    """The rough time of one draw on bands, on one CPU core: its determinants, and its blocks."""
    Q, M = uplink.scheme.Q, uplink.grid.M
    shape = chain_of(uplink, whole_grid).band_shape(antennas)
    return 2 * Q * determinant_nanoseconds(shape, snrs) + 100 * Q * shape.steps * shape.block * M
