"""A turbo round: from all users' soft symbols, to each one's estimates anew.

    cancel the neighbours --> estimate the channel --> cancel them again --> detect, with a prior

It is for one frame at one SNR. Its arguments hold nothing that a real receiver lacks.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.products import abs2, choose, row_of
from otfsjax._linalg.strategy import each_wanted
from otfsjax._link.transceiver import Transceiver
from otfsjax._receiver.estimators.base import Rho
from otfsjax._receiver.estimators.user import UserEstimator
from otfsjax._receiver.interference import BySymbol, Uneven
from otfsjax._receiver.models.base import Observation
from otfsjax._receiver.models.dense import DenseModel, DenseSolver
from otfsjax._receiver.models.operator import operator_model
from otfsjax._receiver.priors import TINY, SoftSymbols
from otfsjax._receiver.soft import Detected
from otfsjax._receiver.turbo.data_aided import DataAidedEstimator, Evidence, Fit
from otfsjax._receiver.turbo.feedback import Feedback
from otfsjax._receiver.turbo.neighbours import (
    LeakageCovariance,
    LeakagePattern,
    leakage,
    mean_power,
)
from otfsjax._transmitter.constellation import Constellation
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User

# Over the noise. Below, a better estimate of a neighbour's channel is not worth its time.
MUCH_LEAKAGE = 2
LITTLE_LEAKAGE = 0.05  # likewise. Below, what is left counts as white, and needs no matrices

ByUser = Bool[Array, " users"]


class Heard(NamedTuple):
    """What a receiver keeps from round to round."""

    received: Complex[Array, "*users antennas symbols"]
    channel: DelayTaps
    error_share: Float[Array, "*users"]  # the power of that estimate's error, over its own


class _Isolated(NamedTuple):
    received: Complex[Array, "*users antennas symbols"]  # less what the others are believed to leak
    left: Complex[Array, "*users antennas symbols"]  # a sample of what they leak beyond that
    deviation: Float[Array, "users symbols"]  # of what each sends, from what is cancelled


class _Refined(NamedTuple):
    fit: Fit
    error_share: Float[Array, "*users"]
    is_faulty: Bool[Array, "*users"]


class Outcome(NamedTuple):
    heard: Heard
    detected: Detected  # zeros for a user who is not open
    is_refined: ByUser  # the estimate of its channel
    estimator_is_faulty: ByUser


@register_dataclass
@dataclass(frozen=True)
class Rounds:
    """What all rounds of a link share."""

    is_linear: bool = field(metadata={"static": True})  # the detector
    probes: Complex[AnyArray, "probes users symbols"]
    dense: DenseSolver | None  # without it, the detector's model is an operator
    estimator: DataAidedEstimator | None = None  # under csi=pilot
    for_leakage: DelayTaps | None = None  # that estimator's prior, in a cheaper form
    # With several users, unless the detector has this frame's covariance of them.
    mean_leakage: LeakagePattern | LeakageCovariance | None = None

    def start(self, user: User, received: ByAntenna, channel: DelayTaps) -> Heard:
        """From the channel that the first detection went by."""
        channel = self.estimator.adopt(user, channel) if self.estimator else channel
        return Heard(received, channel, jnp.zeros((), received.real.dtype))

    def take(
        self,
        transceiver: Transceiver,
        constellation: Constellation,
        rho: Rho,
        heard: Heard,
        feedback: Feedback,
        is_open: ByUser,
        is_fresh: ByUser,
    ) -> Outcome:
        """Detect the open users. Those with fresh soft symbols first get their channel anew."""
        frame, users = transceiver.air.frame, jnp.arange(len(is_open))
        mean, variance = feedback.posterior
        sent = SoftSymbols(frame.fill(mean), frame.amplitude**2 * variance)
        step = _Round(self, transceiver, rho, sent, feedback.slope)
        isolated, nothing = step.isolate(heard), jnp.zeros_like(sent.variance)
        fit, is_refined = Fit(heard.channel, nothing, nothing), jnp.zeros_like(is_open)
        is_faulty = jnp.zeros_like(is_open)
        if transceiver.estimator:
            leaked = abs2(heard.received - isolated.received).mean((1, 2))
            leaks_much = jnp.any(is_open & (leaked > MUCH_LEAKAGE))
            is_refined = is_open | (is_fresh & leaks_much)
            refine = partial(step.refine, heard.channel, isolated)
            fit, error_share, is_faulty = each_wanted(refine, users, is_refined)
            heard = choose(is_refined, Heard(heard.received, fit.delay_taps, error_share), heard)
            isolated = lax.cond(leaks_much, partial(step.isolate, heard), lambda: isolated)

        def detect(user: User) -> Detected:
            observation = step.observe(heard.channel, isolated, row_of(fit, user), user)
            prior = row_of(feedback.prior, user)
            return transceiver.detect(user, observation, constellation, prior)

        return Outcome(heard, each_wanted(detect, users, is_open), is_refined, is_faulty)


class _Round(NamedTuple):
    """The steps of `Rounds.take`."""

    rounds: Rounds
    transceiver: Transceiver
    rho: Rho
    sent: SoftSymbols  # at 0 dB, with the pilots
    slope: Float[Array, "users symbols"]

    @property
    def air(self) -> AirInterface:
        return self.transceiver.air

    def _unknown(self, user: User) -> Complex[Array, "probes symbols"]:
        """Samples of what a user has sent beyond its means."""
        deviation = jnp.sqrt(row_of(self.sent.variance, user) + TINY)
        return jnp.asarray(self.rounds.probes)[:, user] * deviation[None]

    def isolate(self, heard: Heard) -> _Isolated:
        mean, variance = self.sent
        # A channel's error leaks as if it were that share of doubt in every symbol.
        deviation = jnp.sqrt(variance + heard.error_share[:, None] * (abs2(mean) + variance) + TINY)
        if len(mean) == 1:
            return _Isolated(heard.received, jnp.zeros_like(heard.received), deviation)
        frames = jnp.stack([mean, deviation * self.rounds.probes[0]])
        cheaper = self.rounds.for_leakage
        channel = replace(cheaper, gain=heard.channel.gain) if cheaper else heard.channel
        known, left = self.rho**0.5 * leakage(self.air.waveform, channel, frames).swapaxes(0, 1)
        return _Isolated(heard.received - known, left, deviation)

    def _interference(self, user: User, isolated: _Isolated) -> BySymbol | Uneven:
        """The noise, and what is left of the neighbours."""
        if self.rounds.mean_leakage is None:
            return BySymbol(jnp.ones_like(self.sent.variance[0]))
        power = mean_power(self.air, user, isolated.left[user])
        return self.rounds.mean_leakage.with_power(self.air, user, power)

    def refine(self, channel: DelayTaps, isolated: _Isolated, user: User) -> _Refined:
        air, rho, estimator = self.air, self.rho, self.transceiver.estimator
        received, sent = row_of((isolated.received, self.sent), user)
        is_faulty = jnp.array(False)
        if isinstance(estimator, UserEstimator):
            found = estimator.estimate(air, user, received, rho, sent)
            nothing, is_faulty = jnp.zeros_like(sent.variance), jnp.asarray(found.is_faulty)
            fit = Fit(found.delay_taps, nothing, nothing + rho * found.missed_power)
        else:
            assert self.rounds.estimator
            noise = self._interference(user, isolated).in_symbols(air.waveform.cell_basis(user))
            if air.distortion:
                noise += rho * row_of(air.distortion.of_all, user)
            y, before = air.waveform.whiten(user, received), row_of(channel, user)
            slope = row_of(self.slope, user)
            evidence = Evidence(y, noise, sent.mean, self._unknown(user), slope, before)
            fit = self.rounds.estimator.fit(air.waveform, user, rho, evidence)
        arriving = mean_power(air, user, received)
        missed = fit.missed.mean(where=sent.variance + abs2(sent.mean) > 0)
        return _Refined(fit, missed / (arriving + missed + TINY), is_faulty)

    def _dense_model(self, channel: DelayTaps, isolated: _Isolated, user: User) -> DenseModel:
        air, dense, mean_leakage = self.air, self.rounds.dense, self.rounds.mean_leakage
        assert dense
        left = abs2(isolated.left[user]).mean(0).mean(where=row_of(air.frame.present, user))
        beside, at_0_db = partial(dense.model_beside, air, user, channel), left / self.rho
        if isinstance(mean_leakage, LeakageCovariance):
            return beside(mean_leakage.scaled(air, user, at_0_db))
        Q, d = isolated.deviation.shape
        among = partial(dense.model_among, air, user, channel, isolated.deviation)
        if Q == 1:
            return among()
        white = at_0_db * jnp.eye(d, dtype=isolated.left.dtype)
        return lax.cond(left > LITTLE_LEAKAGE, among, partial(beside, white))

    def _own_distortion(self, user: User, *arriving: ByAntenna) -> Float[Array, ""]:
        """Its power as it arrives, beside these parts of the signal."""
        assert self.air.distortion
        frame, distortion = row_of((self.air.frame, self.air.distortion), user)
        sent = jnp.mean(frame.amplitude**2 + jnp.abs(frame.pilots) ** 2, where=frame.present)
        return sum(mean_power(self.air, user, part) for part in arriving) / sent * distortion.sent

    def observe(self, channel: DelayTaps, isolated: _Isolated, fit: Fit, user: User) -> Observation:
        air, rho, received = self.air, self.rho, isolated.received[user]
        operator = air.waveform.symbol_operator(user, row_of(channel, user))
        sent = row_of(self.sent.mean, user), row_of(air.frame.pilots, user), self._unknown(user)[0]
        known, pilots, unknown = rho**0.5 * jax.vmap(operator.apply_unwhitened)(jnp.stack(sent))
        residual = (received - known) / (1 - fit.leverage)[None]
        y = residual + known - pilots

        # Whatever the residual holds beyond all that is accounted for is more noise.
        is_data = row_of(air.frame.is_data, user)
        expected = 1 + mean_power(air, user, isolated.left[user]) + mean_power(air, user, unknown)
        if air.distortion:  # the detector's model has the user's own
            expected += self._own_distortion(user, known, unknown)
        seen = abs2(air.waveform.whiten(user, residual)).mean(0) - fit.missed
        missed = fit.missed + jnp.maximum(seen.mean(where=is_data) - expected, 0)

        if self.rounds.dense:
            model = self._dense_model(channel, isolated, user)
            return Observation(y, model.with_noise_raised(missed).at_snr(rho))
        interference = self._interference(user, isolated).add_to_symbols(operator.basis, missed)
        probe = jnp.asarray(self.rounds.probes)[0, user]
        by_operator = operator_model(air, user, operator, probe, lambda _: interference)
        return Observation(air.waveform.whiten(user, y), by_operator.at_snr(rho))
