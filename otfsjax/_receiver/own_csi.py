"""What the user's own channel estimator gives each solver."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Complex

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.products import abs2, row_of, take
from otfsjax._receiver.base import AirInterface, Diagnosis, Received, SnrIndex
from otfsjax._receiver.csi import Csi, Knowledge, at_each_antenna
from otfsjax._receiver.own_estimator import OwnEstimator
from otfsjax._receiver.path_estimator import KnownPaths, PathEstimator
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import Matrices, User, Waveform


@register_dataclass
@dataclass(frozen=True)
class OwnPaths(PathEstimator):
    """The function sees symbols in the order and scale of ``propagate``, and so can model them."""

    estimator: OwnEstimator = field(metadata={"static": True})
    delta_f: float = field(metadata={"static": True})
    public: Waveform  # that of ``propagate``

    def estimate(self, air: AirInterface, user: User, y: ByAntenna, snr: SnrIndex) -> KnownPaths:
        rho, frame = jnp.asarray(air.rho)[snr], row_of(air.frame, user)
        places = jnp.argsort(frame.order)
        seen = self.public.from_matched(user, take(y, places, 1)) / rho**0.5
        one_symbol = jnp.eye(1, len(places), dtype=y.dtype)
        scale = abs2(self.public.from_matched(user, one_symbol)).sum()
        found = self.estimator.estimate(user, seen, take(frame.pilots, places), scale / rho)
        return KnownPaths(
            DelayTaps.of_paths(Paths(found.gain, found.delay, found.doppler)),
            missed=found.missed / scale,
            is_unusable=~found.is_sound(self.delta_f) & jnp.isfinite(y).all(),
        )


@register_dataclass
@dataclass(frozen=True)
class MatrixOfPaths(Csi):
    estimator: PathEstimator
    others: Complex[AnyArray, "*users symbols symbols"]  # their mean covariance, at 0 dB

    def for_user(
        self, air: AirInterface, truth: Matrices, user: User, received: Received
    ) -> Callable[[SnrIndex], Knowledge]:
        Q, d = air.frame.present.shape
        true = truth(user, user).reshape(-1, d)
        noise, others = air.waveform.noise_covariance(user), row_of(self.others, user)

        def at_snr(snr: SnrIndex) -> Knowledge:
            rho = jnp.asarray(air.rho)[snr]
            known = self.estimator.estimate(air, user, received[snr], snr)
            as_if_everyones = jax.tree.map(lambda own: own.repeat(Q, 0), known.delay_taps.paths())
            H = air.waveform.matrices(as_if_everyones)(user, user).reshape(-1, d)
            unexplained = noise + rho * (others + known.missed * jnp.eye(d, dtype=H.dtype))
            diagnosis = Diagnosis(
                missed=abs2(H - true).sum(),
                power=abs2(true).sum(),
                is_estimate_unusable=known.is_unusable,
            )
            return Knowledge(H, at_each_antenna(unexplained, received.shape[1]), diagnosis)

        return at_snr
