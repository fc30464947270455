"""The receiver for any waveform and any size, which applies the channel and builds no matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Key

from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.products import abs2, row_of
from otfsjax._receiver.base import (
    AirInterface,
    AtSnr,
    Diagnosis,
    Received,
    Receiver,
    SnrIndex,
    Soft,
)
from otfsjax._receiver.fast.detectors import detected
from otfsjax._receiver.fast.disturbance import Disturbance
from otfsjax._receiver.fast.operator_model import FastObservation
from otfsjax._receiver.path_estimator import PathEstimator
from otfsjax._uplink.waveform import User, random_phases


@register_dataclass
@dataclass(frozen=True)
class OperatorReceiver(Receiver):
    estimator: PathEstimator | None  # None if the channel is known
    disturbance: Disturbance  # for each user and SNR
    detector: str = field(metadata={"static": True})

    def for_draw(
        self, air: AirInterface, paths: Paths, key: Key[Array, ""]
    ) -> Callable[[User, Received], AtSnr]:
        probes = random_phases(key, air.frame.present.shape, paths.gain.dtype) * air.frame.present
        return partial(self._for_user, air, DelayTaps.of_paths(paths), probes)

    def _for_user(
        self,
        air: AirInterface,
        delay_taps: DelayTaps,
        probes: Complex[Array, "users symbols"],
        user: User,
        received: Received,
    ) -> AtSnr:
        frame, probe, disturbances = row_of((air.frame, probes, self.disturbance), user)
        true_link = air.waveform.symbol_operator(user, row_of(delay_taps, user))
        true_response = true_link.apply_unwhitened(probe)

        def at_snr(snr: SnrIndex) -> tuple[Soft, Diagnosis]:
            rho = jnp.asarray(air.rho)[snr]
            y = air.waveform.whiten(user, received[snr])
            link, disturbance = true_link, row_of(disturbances, snr)
            diagnosis = Diagnosis()
            if self.estimator is not None:
                known = self.estimator.estimate(air, user, received[snr], snr)
                link = air.waveform.symbol_operator(user, known.delay_taps)
                y -= link.apply(rho**0.5 * frame.pilots)
                disturbance = disturbance.plus(rho * known.missed)
                diagnosis = Diagnosis(
                    missed=abs2(link.apply_unwhitened(probe) - true_response).sum(),
                    power=abs2(true_response).sum(),
                    is_estimate_unusable=known.is_unusable,
                )
            amplitude = rho**0.5 * frame.amplitude
            observation = FastObservation(y, link, amplitude, disturbance, probe, air.bits)
            soft, is_converged = detected(self.detector, observation)
            return soft, diagnosis._replace(is_converged=is_converged)

        return at_snr
