"""The channel's estimate from a whole frame, whose soft symbols serve as further pilots.

With s their means, F = [B_b s] over the prior's nodes, and W the diagonal that holds one over the
power of all else in each received symbol,

    g_hat = sqrt(rho) E F^H W y,  with the error covariance  E = (I + rho F^H W F)^-1.

The fit follows each received symbol by its *leverage* h, the diagonal of rho F E F^H W. That hides
the same share of a wrong decision. Over 1 - h, a residual is that of a fit without its own symbol.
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
from otfsjax._linalg.strategy import each
from otfsjax._receiver.estimators.base import Rho
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User, Waveform

ERROR_SAMPLES = 2  # each holds the error of every mode, so few will do
MOST_LEVERAGE = 0.9  # beyond, only this symbol tells of some mode, and its residual says nothing

PerSymbol = Float[Array, " symbols"]


class Fit(NamedTuple):
    delay_taps: DelayTaps
    leverage: Float[Array, "*users symbols"]
    missed: Float[Array, "*users symbols"]  # by a fit without that symbol, over the noise


class DataAidedEstimator(NamedTuple):
    """Its arrays hold all users."""

    prior: DelayTaps
    places: Integer[AnyArray, "users delays shifts"]  # among the paths of the pilots' estimate
    # Random phases, from which the samples of its error are mixed.
    sampling: Complex[AnyArray, "samples nodes"]

    @classmethod
    def of(cls, prior: DelayTaps, is_packed: bool) -> "DataAidedEstimator":
        """The pilots' estimate has the same nodes, and if it ``is_packed``, no padding between."""
        is_there = np.asarray(prior.gain != 0).reshape(len(prior.gain), -1)
        places = np.maximum((is_there | (not is_packed)).cumsum(1) - 1, 0)
        quarters = np.random.RandomState(0).randint(4, size=(ERROR_SAMPLES, places.shape[1]))
        return cls(prior, places.reshape(prior.doppler.shape).astype(np.int32), 1j**quarters)

    def adopt(self, user: User, estimate: DelayTaps) -> DelayTaps:
        """The pilots' estimate, in the form of its own."""
        prior, places = row_of((self.prior, self.places), user)
        return replace(prior, gain=take(estimate.flatten().gain, places) * (prior.gain != 0))

    def fit(
        self,
        waveform: Waveform,
        user: User,
        y: ByAntenna,
        rho: Rho,
        before: DelayTaps,
        known: UserSymbols,
        unknown: Complex[Array, "probes symbols"],
        noise: PerSymbol,
    ) -> Fit:
        """y is whitened. ``unknown`` holds samples of what was sent beyond the ``known`` means."""
        prior = row_of(self.prior, user)

        def arriving(gain: Array) -> Complex[Array, "probes antennas symbols"]:
            channel = waveform.symbol_operator(user, replace(prior, gain=gain))
            return rho**0.5 * jax.vmap(channel.apply)(unknown)

        of_unknown, transposed = jax.vjp(arriving, before.gain)
        noise += abs2(of_unknown).mean((0, 1))
        (echo,) = transposed(of_unknown.conj() / (len(unknown) * noise[None, None]))
        echo = (prior.gain * echo).conj().reshape(-1, len(y))
        scale = noise**-0.5
        matched = rho**0.5 * _responses(waveform, user, prior, known).conj() * scale[None]
        G = gram(matched)
        ridge = 1 + jnp.finfo(rho.dtype).eps * jnp.trace(G).real  # above G's rounding
        root, _ = whitener(G + ridge * jnp.eye(len(G), dtype=G.dtype))
        white = combine(root, matched)

        def with_gains(white_gains: Complex[Array, "antennas nodes"]) -> DelayTaps:
            gains = product("kn,ak->na", root.conj(), white_gains)
            return replace(prior, gain=prior.gain * gains.reshape(*prior.doppler.shape, -1))

        errors = waveform.symbol_operator(user, with_gains(jnp.asarray(self.sampling)))
        leverage = jnp.minimum(abs2(white).sum(0), MOST_LEVERAGE)
        missed = noise * leverage / (1 - leverage) + rho * abs2(errors.apply(unknown[0])).mean()
        score = product("ni,ai->na", matched, y * scale[None]) - echo
        return Fit(with_gains(product("kn,na->ak", root, score)), leverage, missed)


def _responses(
    waveform: Waveform, user: User, prior: DelayTaps, sent: UserSymbols
) -> Complex[Array, "nodes symbols"]:
    """The symbols as they arrive by each node. Those of one delay pass together, as antennas."""

    def one_delay(row: DelayTaps) -> Complex[Array, "shifts symbols"]:
        gain = jnp.diag(row.gain[:, 0])[None]
        alone = replace(row, gain=gain, delay=row.delay[None], doppler=row.doppler[None])
        return waveform.symbol_operator(user, alone).apply(sent)

    return each(one_delay, prior).reshape(-1, len(sent))
