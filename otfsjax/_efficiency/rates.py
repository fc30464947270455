"""Every user's rate on one draw, by the solver that suits the scheme."""

from typing import Any

import jax.numpy as jnp

from otfsjax._channel.paths import Paths
from otfsjax._efficiency.on_bands import structured_rates
from otfsjax._efficiency.on_matrices import dense_rates
from otfsjax._linalg.determinants import Solver
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.response import Rates, System


def in_precision(paths: Paths, real: Any) -> Paths:
    gain = paths.gain.astype(jnp.result_type(real, jnp.complex64))
    return Paths(gain, paths.delay.astype(real), paths.doppler.astype(real))


def rates(system: System, solver: Solver, paths: Paths, load: tuple[Loading, Any]) -> Rates:
    """``load`` holds the loading and the SNRs, which set the precision."""
    loading, rho = load
    paths = in_precision(paths, rho.dtype)
    if system.scheme._has_map:
        return structured_rates(system, solver, paths, loading, rho)
    return dense_rates(system, solver, paths, loading.amplitude, rho)
