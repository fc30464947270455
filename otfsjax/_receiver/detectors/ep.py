"""Expectation propagation: a Gaussian *site* stands in for each symbol's constellation.

A symbol's *cavity* is what the observation and the other symbols' sites say of it. Each round moves
every site so that cavity times site has the moments of cavity times constellation.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._linalg.factors import whitener
from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import abs2, adjoint, product
from otfsjax._receiver.models.base import LinearModel
from otfsjax._receiver.priors import Logs, Prior, denoise
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._transmitter.constellation import Constellation
from otfsjax._uplink.operators import ByAntenna

# As in Cespedes, Olmos, Sanchez-Fernandez and Perez-Cruz, IEEE Trans. Commun. 62(8), 2014.
ROUNDS, LEAST_VARIANCE = 10, 5e-7
STEP = 0.3  # the share of the way that a site moves in a round: our own choice, not the paper's
SPARE_DIGITS = 1e4  # a site is later subtracted again, which must leave this many


class _Gaussians(NamedTuple):
    """One for each symbol. In this form, a product of two is the sum of their fields."""

    precision: Float[Array, " symbols"]
    shift: Complex[Array, " symbols"]  # the mean times the precision

    @property
    def mean(self) -> Complex[Array, " symbols"]:
        return self.shift / self.precision


class _State(NamedTuple):
    sites: _Gaussians
    cavities: _Gaussians


def _cavities(
    inner_products: Complex[Array, "symbols symbols"],
    matched: Complex[Array, " symbols"],
    sites: _Gaussians,
) -> _Gaussians:
    """Each symbol's posterior less its own site, from H^H H and H^H y."""
    root, _ = whitener(inner_products + jnp.diag(sites.precision))
    variance = abs2(root).sum(0)
    half_solved = (root * (matched + sites.shift)[None]).sum(1)
    mean = (root.conj() * half_solved[:, None]).sum(0)
    least = jnp.finfo(variance.dtype).eps * sites.precision
    precision = jnp.maximum(1 / variance - sites.precision, least)
    return _Gaussians(precision, mean / variance - sites.shift)


def _match_moments(
    constellation: Constellation, logs: Logs | None, cavities: _Gaussians
) -> _Gaussians:
    """The Gaussians with the mean and variance that each cavity gives over the points."""
    mean, variance = denoise(constellation, cavities.mean, cavities.precision, logs)
    rounding = SPARE_DIGITS * jnp.finfo(variance.dtype).eps / (1 + cavities.precision)
    variance = jnp.maximum(variance, jnp.maximum(LEAST_VARIANCE, rounding))
    return _Gaussians(1 / variance, mean / variance)


def _move_sites(sites: _Gaussians, cavities: _Gaussians, wanted: _Gaussians) -> _Gaussians:
    """A site stays where it is if it would need a negative precision."""
    step = jnp.where(wanted.precision > cavities.precision, STEP, 0).astype(sites.precision.dtype)
    precision = sites.precision + step * (wanted.precision - cavities.precision - sites.precision)
    shift = sites.shift + step * (wanted.shift - cavities.shift - sites.shift)
    return _Gaussians(precision, shift)


def detect(
    y: ByAntenna, model: LinearModel, constellation: Constellation, prior: Prior | None = None
) -> Detected:
    """The last round's cavities, which are unbiased since they leave out a symbol's own site."""
    y, H = model.whiten(y)
    inner_products = gram(adjoint(H))
    matched = product("id,i->d", H.conj(), y)

    def one_round(_: Integer[Array, ""], state: _State) -> _State:
        cavities = _cavities(inner_products, matched, state.sites)
        wanted = _match_moments(constellation, prior.logs if prior else None, cavities)
        return _State(_move_sites(state.sites, cavities, wanted), cavities)

    start = _Gaussians(jnp.ones_like(matched.real), jnp.zeros_like(matched))
    if prior:
        start = _Gaussians(1 / prior.variance, prior.mean / prior.variance)
    cavities = lax.fori_loop(0, ROUNDS, one_round, _State(start, start)).cavities
    return Detected(Soft(cavities.mean, 1 / cavities.precision))
