"""The channel's estimate from a whole frame, whose soft symbols serve as further pilots.

With s their means, F = [B_b s] over the prior's modes, and W the diagonal that holds one over the
power of all else in each received symbol,

    g_hat = E (F^H W y - echo),  with the error covariance  E = (I + F^H W F)^-1.

The means came from y and from the earlier estimate, which would mislead in three ways:

- They agree with the noise, so the channel would seem too strong. The *echo* is that agreement:
  the mean of [B_b u]^H W H u, over what was sent beyond the means, u.
- They have followed the earlier error, so the fit keeps a share k of that: their mean slope. What
  it keeps is k / (1 - k) times its step, and counts as missed.
- The fit follows each received symbol by its *leverage* h, the diagonal of F E F^H W, which hides
  that share of a wrong decision. Over 1 - h, a residual is that of a fit without its symbol.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.factors import whitener
from otfsjax._linalg.parts import combine, gram
from otfsjax._linalg.products import abs2, product, row_of, take
from otfsjax._receiver.estimators.base import Rho
from otfsjax._receiver.priors import TINY
from otfsjax._receiver.turbo.subspace import Subspace
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User, Waveform, fixed_phases

ERROR_SAMPLES = 2  # each holds the error of every mode, so few will do
MOST_KEPT = 0.6  # of the earlier error: k / (1 - k) grows without bound towards 1
MOST_LEVERAGE = 0.9  # beyond, only this symbol tells of some mode, and its residual says nothing


class Fit(NamedTuple):
    delay_taps: DelayTaps
    leverage: Float[Array, "*users symbols"]
    missed: Float[Array, "*users symbols"]  # by a fit without that symbol, over the noise


class Evidence(NamedTuple):
    """What one user's fit goes by."""

    y: ByAntenna  # whitened, and less the neighbours
    noise: Float[Array, " symbols"]  # its power, with what is left of them
    known: UserSymbols  # s, at 0 dB
    unknown: Complex[Array, "probes symbols"]  # samples of u
    slope: Float[Array, " symbols"]  # as in `Feedback`
    before: DelayTaps  # H


class DataAidedEstimator(NamedTuple):
    """Its arrays hold all users."""

    subspace: Subspace
    places: Integer[AnyArray, "users delays shifts"]  # among the paths of the pilots' estimate

    @classmethod
    def of(cls, subspace: Subspace, is_packed: bool) -> "DataAidedEstimator":
        """The pilots' estimate has the same nodes, and if it ``is_packed``, no padding between."""
        gain = np.asarray(subspace.prior.gain[..., 0])
        is_there = (gain != 0).reshape(len(gain), -1) | (not is_packed)
        places = np.maximum(is_there.cumsum(1) - 1, 0)
        return cls(subspace, places.reshape(gain.shape).astype(np.int32))

    def adopt(self, user: User, estimate: DelayTaps) -> DelayTaps:
        """The pilots' estimate, in the form of its own."""
        prior, places = row_of((self.subspace.prior, self.places), user)
        return replace(prior, gain=take(estimate.flatten().gain, places) * (prior.gain != 0))

    def fit(self, waveform: Waveform, user: User, rho: Rho, evidence: Evidence) -> Fit:
        subspace = row_of(self.subspace, user)
        noise, echo = _weigh_unknown(waveform, user, rho, evidence)
        scale = noise**-0.5
        responses = rho**0.5 * subspace.responses(waveform, user, evidence.known)
        matched = responses.conj() * scale[None]
        G = gram(matched)
        ridge = 1 + jnp.finfo(rho.dtype).eps * jnp.trace(G).real  # above G's rounding
        root, _ = whitener(G + ridge * jnp.eye(len(G), dtype=G.dtype))
        score = product("bi,ai->ba", matched, evidence.y * scale[None]) - subspace.to_modes(echo)
        gains = product("kb,kc,ca->ba", root.conj(), root, score)

        leverage = jnp.minimum(abs2(combine(root, matched)).sum(0), MOST_LEVERAGE)
        kept = jnp.minimum((leverage * evidence.slope).sum() / (leverage.sum() + TINY), MOST_KEPT)
        step = product("bi,ba->ai", responses, gains - subspace.gains(evidence.before))
        missed = noise * leverage / (1 - leverage) + (kept / (1 - kept)) ** 2 * abs2(step).mean(0)

        # The error spoils the unknown part of the symbols too, which the leverage does not show.
        samples = fixed_phases((len(G), ERROR_SAMPLES)).astype(G.dtype)
        errors = subspace.paths(product("kb,ka->ba", root.conj(), samples))
        spoilt = waveform.symbol_operator(user, errors).apply(evidence.unknown[0])
        return Fit(subspace.paths(gains), leverage, missed + rho * abs2(spoilt).mean())


def _weigh_unknown(
    waveform: Waveform, user: User, rho: Rho, evidence: Evidence
) -> tuple[Float[Array, " symbols"], Complex[Array, "delays shifts antennas"]]:
    """The noise with the unknown part of the symbols in it, and the echo of each path."""
    before, unknown = evidence.before, evidence.unknown

    def arriving(gain: Array) -> Complex[Array, "probes antennas symbols"]:
        channel = waveform.symbol_operator(user, replace(before, gain=gain))
        return rho**0.5 * jax.vmap(channel.apply)(unknown)

    of_unknown, transposed = jax.vjp(arriving, before.gain)
    noise = evidence.noise + abs2(of_unknown).mean((0, 1))
    (echo,) = transposed(of_unknown.conj() / (len(unknown) * noise[None, None]))
    return noise, echo.conj()
