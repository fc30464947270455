"""One LMMSE step by conjugate gradients, A shift = b, with A = H^H K^-1 H + 1 / v.

Where cells leak into each other, H has a few directions that are far weaker than any tap. At a high
SNR they hold nearly all the errors, and the taps show nothing of them. So a solve goes on until its
residual rules them out, and it reports their share of each symbol's variance. Any directions P give
P (P^H A P)^-1 P^H, which is a part of A^-1, and the two functions here differ in their choice of P.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from otfsjax._linalg.conjugate_gradients import Linear, Tolerance, solve, solve_smoothly
from otfsjax._linalg.factors import whitener
from otfsjax._linalg.products import abs2, product
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.waveform import random_phases

MOST_ITERATIONS = 3000
PROBE_RESIDUAL = 0.05  # a direction that H loses would leave 1, on average
SMOOTH_PROBES = 8
RIDGE = 1e-5  # of P^H A P's diagonal, since probes of few symbols may depend on each other


class System(NamedTuple):
    matrix: Linear  # A
    preconditioner: Linear
    right: UserSymbols  # b
    tolerance: Tolerance
    # y holds nothing of a direction that H loses altogether, so only a probe can find it.
    probe: UserSymbols  # random phases on the data, or zeros where no direction stands out
    variance: Float[Array, ""]  # v


class Found(NamedTuple):
    shift: UserSymbols
    is_converged: Bool[Array, ""]
    directions: Float[Array, ""] | int  # how many P holds
    share: Float[Array, " symbols"]  # the diagonal of their part of A^-1, over v
    doubt: Float[Array, " symbols"]  # a sample of the diagonal of (A^-1 / v)^2


def _probe_tolerance(system: System) -> Tolerance:
    return Tolerance(jnp.inf, PROBE_RESIDUAL / system.variance)


def solve_by_search(system: System) -> Found:
    """P holds the solves' own search directions. That costs nothing, but has no derivative."""
    matrix, preconditioner, right, tolerance, probe, variance = system
    data = solve(matrix, preconditioner, right, tolerance, MOST_ITERATIONS)
    probe /= variance**0.5
    lost = solve(matrix, preconditioner, probe, _probe_tolerance(system), MOST_ITERATIONS)
    return Found(
        data.solution,
        is_converged=data.is_converged & lost.is_converged,
        directions=jnp.maximum(data.iterations, lost.iterations).astype(variance.dtype),
        share=jnp.maximum(data.inverse_diagonal, lost.inverse_diagonal) / variance,
        doubt=abs2(lost.solution) / variance,
    )


def solve_by_probes(system: System) -> Found:
    """P is A^-1 times a few probes, which is a smooth function of A."""
    matrix, preconditioner, right, tolerance, probe, variance = system
    shift, is_converged = solve_smoothly(matrix, preconditioner, right, tolerance, MOST_ITERATIONS)

    def solve_probe(probe: UserSymbols) -> tuple[UserSymbols, Bool[Array, ""]]:
        within = _probe_tolerance(system)
        return solve_smoothly(matrix, preconditioner, probe, within, MOST_ITERATIONS)

    key = jax.random.key(1, impl="threefry2x32")
    probes = random_phases(key, (SMOOTH_PROBES, len(probe)), probe.dtype) * probe[None]
    probes /= variance**0.5
    lost, are_converged = jax.vmap(solve_probe)(probes)
    inner_products = product("ki,li->kl", lost.conj(), probes)
    ridge = RIDGE * jnp.diagonal(inner_products).real + ~probe.any()
    root, _ = whitener((inner_products + inner_products.conj().T) / 2 + jnp.diag(ridge))
    share = abs2(product("kl,li->ki", root, lost.conj())).sum(0) / variance
    is_converged &= are_converged.all()
    return Found(shift, is_converged, SMOOTH_PROBES, share, doubt=abs2(lost[0]) / variance)
