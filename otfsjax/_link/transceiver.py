"""The link's inner half: from all users' data symbols, over the air, to one user's soft symbols.

    data --transmit--> symbols --propagate--> signal --add_noise--> received
    received --estimate--> channel estimate --observe--> y, model --detect--> soft symbols

Each method is for one frame at one SNR. What users or SNRs can share is an argument: a known
channel's model, an estimator's filter, and the *probes*, random symbols with which ``solver=fast``
measures what has no cheap formula. Symbols are in the frame's order, with each user's data first.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Complex, Float, Key

from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import AnyPaths
from otfsjax._engine.user_function import UserFunction
from otfsjax._linalg.products import row_of
from otfsjax._link.user_blocks import UserImpairment
from otfsjax._peaks.amplifier.curves import Amplifier
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._receiver.detectors.user import UserDetector
from otfsjax._receiver.estimators.base import ChannelEstimate, Estimator, Rho
from otfsjax._receiver.models.base import LinearModel, Observation, Probes, Solver
from otfsjax._receiver.models.distorted import distort
from otfsjax._receiver.models.rotated import rotate
from otfsjax._receiver.models.spread import SpreadModel
from otfsjax._receiver.priors import Prior
from otfsjax._receiver.soft import Detected
from otfsjax._transmitter.constellation import Constellation
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.time_signal import Signal
from otfsjax._uplink.waveform import ReceivedSymbols, Symbols, User


def add_noise(
    signal: Complex[Array, "*#shape"],
    noise: Complex[Array, "*#shape"] | float,
    rho: Float[Array, "*#shape"],
) -> Complex[Array, "*shape"]:
    """The noise has unit density, so the SNR scales the signal."""
    return rho**0.5 * signal + noise


class Transceiver(NamedTuple):
    air: AirInterface  # the frame's pilots and powers, and the waveform
    impairment: UserImpairment | None
    estimator: Estimator | None  # None if the channel is known
    solver: Solver
    detector: Partial | UserDetector
    data_shares: Float[AnyArray, "users N"] | None = None  # if one tap is followed by despreading
    amplifier: Amplifier | None = None

    def transmit(self, data: Symbols) -> Symbols:
        """Multiply the data by their amplitudes, and add the pilots."""
        return self.air.frame.fill(data)

    def propagate(self, symbols: Symbols, paths: AnyPaths, key: Key[Array, ""]) -> ReceivedSymbols:
        """What each matched receiver gets at 0 dB, without noise. The key is the impairment's."""
        waveform, amplifier, impairment = self.air.waveform, self.amplifier, self.impairment
        if not (amplifier or impairment):
            return waveform.propagate(paths, symbols)
        keys = jax.random.split(key, len(symbols))

        def change(user: User, samples: Signal) -> Signal:
            samples = amplifier.send(user, samples) if amplifier else samples
            return impairment.impair(keys[user], samples) if impairment else samples

        return waveform.propagate_changed(paths, symbols, change, OVERSAMPLING)

    def list_impairments(self) -> list[UserFunction]:
        """The user's functions that `propagate` calls."""
        both = self.amplifier and self.amplifier.curve, self.impairment
        return [function for function in both if isinstance(function, UserFunction)]

    def draw_noise(self, key: Key[Array, ""], antennas: int) -> ReceivedSymbols:
        return self.air.waveform.noise(key, antennas)

    def draw_probes(self, key: Key[Array, ""]) -> Probes:
        return self.solver.draw_probes(self.air, key)

    # With a known channel, each user's model at 0 dB serves every SNR.

    def model_channel(self, paths: AnyPaths, probes: Probes) -> Callable[[User], LinearModel]:
        return self.solver.known_models(self.air, paths, probes)

    def observe_known(
        self, user: User, received: ByAntenna, model: LinearModel, rho: Rho
    ) -> Observation:
        y = self.solver.whiten(self.air, user, received)
        if self.air.distortion and not self.solver.measures_interference:
            noise = 1 + rho * row_of(self.air.distortion.of_others, user)
            y, rho = y * noise**-0.5, rho / noise
        return Observation(y, model.at_snr(rho))

    # With pilots, each SNR has a filter, an estimate and a model of its own.

    def tune(self, user: User, rho: Rho) -> Any:
        assert self.estimator
        return self.estimator.tune(self.air, user, rho)

    def estimate(self, user: User, received: ByAntenna, rho: Rho, filter: Any) -> ChannelEstimate:
        assert self.estimator
        return self.estimator.estimate(self.air, user, received, rho, filter)

    def observe(
        self, user: User, received: ByAntenna, estimate: ChannelEstimate, rho: Rho, probes: Probes
    ) -> Observation:
        return self.solver.observe(self.air, user, received, estimate, rho, probes)

    def of_points(self, user: User, model: LinearModel) -> LinearModel:
        """The model from the constellation's points, before they are turned and distorted."""
        frame, distortion = self.air.frame, self.air.distortion
        if frame.phases is not None:
            model = rotate(model, jnp.asarray(frame.phases)[user])
        if distortion is None:
            return model
        amplitude, power = row_of((frame.amplitude, distortion.sent), user)
        return distort(model, jnp.asarray(power) / jnp.mean(amplitude**2, where=amplitude > 0))

    def detect(
        self,
        user: User,
        observation: Observation,
        constellation: Constellation,
        prior: Prior | None = None,
    ) -> Detected:
        """The soft symbols have an entry for each of the frame's symbols."""
        y, model, _ = observation
        priors = [prior.cut(len(model.is_data))] if prior else []
        if self.data_shares is not None:
            basis = self.air.waveform.cell_basis(user)
            model = SpreadModel(model, basis, jnp.asarray(self.data_shares)[user])
        model = self.of_points(user, model)
        if isinstance(self.detector, UserDetector):
            detected = self.detector.detect(user, y, model, constellation, *priors)
        else:
            detected = self.detector(y, model, constellation, *priors)
        return detected._replace(soft=detected.soft.pad(self.air.frame.order.shape[1]))
