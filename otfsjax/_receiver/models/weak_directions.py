"""One LMMSE step by conjugate gradients, A shift = b, with A = H^H K^-1 H + 1 / v.

Where cells leak into each other, H has a few directions that are far weaker than any tap. At a high
SNR they hold nearly all the errors, and the taps show nothing of them. So a solve goes on until its
residual rules them out, and it reports their share of each symbol's variance. Any directions P give
P (P^H A P)^-1 P^H, which is a part of A^-1, and the two functions here differ in their choice of P.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._base.types import Output
from otfsjax._linalg.conjugate_gradients import Linear, Tolerance, solve, solve_smoothly
from otfsjax._linalg.factors import whitener
from otfsjax._linalg.products import abs2, product
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.waveform import random_phases

MOST_ITERATIONS = 3000
PROBE_RESIDUAL = 0.05  # a direction that H loses would leave 1, on average
SMOOTH_PROBES = 8
RIDGE = 1e-5  # of P^H A P's diagonal, since probes of few symbols may depend on each other

Probes = Complex[Array, "probes symbols"]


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


def _solve_all(solver: Callable[..., Output], system: System, probes: Probes) -> Output:
    """Solve for b and then for each probe. One loop serves them all, so it compiles once."""
    matrix, preconditioner, right, tolerance, _, variance = system
    of_probe = Tolerance(jnp.inf, PROBE_RESIDUAL / variance)
    tolerances = jax.tree.map(lambda a, b: jnp.stack([a, *[b] * len(probes)]), tolerance, of_probe)
    rights = jnp.concatenate([right[None], probes])
    return lax.map(
        lambda one: solver(matrix, preconditioner, *one, MOST_ITERATIONS), (rights, tolerances)
    )


def solve_by_search(system: System) -> Found:
    """P holds the solves' own search directions. That costs nothing, but has no derivative."""
    variance = system.variance
    found = _solve_all(solve, system, system.probe[None] / variance**0.5)
    return Found(
        found.solution[0],
        is_converged=found.is_converged.all(),
        directions=jnp.max(found.iterations).astype(variance.dtype),
        share=found.inverse_diagonal.max(0) / variance,
        doubt=abs2(found.solution[1]) / variance,
    )


def solve_by_probes(system: System) -> Found:
    """P is A^-1 times a few probes, which is a smooth function of A."""
    probe, variance = system.probe, system.variance
    key = jax.random.key(1, impl="threefry2x32")
    probes = random_phases(key, (SMOOTH_PROBES, len(probe)), probe.dtype) * probe[None]
    probes /= variance**0.5
    solutions, are_converged = _solve_all(solve_smoothly, system, probes)
    shift, lost = solutions[0], solutions[1:]

    inner_products = product("ki,li->kl", lost.conj(), probes)
    ridge = RIDGE * jnp.diagonal(inner_products).real + ~probe.any()
    root, _ = whitener((inner_products + inner_products.conj().T) / 2 + jnp.diag(ridge))
    share = abs2(product("kl,li->ki", root, lost.conj())).sum(0) / variance
    return Found(shift, are_converged.all(), SMOOTH_PROBES, share, abs2(lost[0]) / variance)
