"""The estimator of ``lmmse.py``, in the form that ``models/slots.py`` takes."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax.tree_util import register_dataclass
from jaxtyping import Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._linalg.parts import combine
from otfsjax._linalg.products import product, row_of
from otfsjax._receiver.estimators.base import ChannelEstimate, Estimator, Rho, of_user
from otfsjax._receiver.estimators.lmmse import LmmseEstimator
from otfsjax._receiver.estimators.modes import KroneckerModes
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.slot_layout import SlotLayout
from otfsjax._uplink.waveform import User


class SlotFilter(NamedTuple):
    to_gains: Complex[AnyArray, "*users_and_snrs modes symbols"]
    precision: Float[AnyArray, "*users_and_snrs slots 2 width symbols"]


@register_dataclass
@dataclass(frozen=True)
class SlotEstimator(Estimator):
    """It gives H as blocks, and the covariance K as its inverse. It tunes only on the host."""

    exact: LmmseEstimator
    layout: SlotLayout
    # What each outer factor of the modes holds for each block.
    weights: Complex[AnyArray, "*users slots lags terms"]

    suits_vmap = True

    @classmethod
    def of(cls, exact: LmmseEstimator, layout: SlotLayout) -> "SlotEstimator":
        assert isinstance(exact.modes, KroneckerModes)
        to_slots = np.asarray(layout.to_slots)[:, None]
        outer = to_slots @ exact.modes.matrices.outer @ to_slots.mT.conj()
        n = np.arange(outer.shape[-1])[:, None]
        return cls(exact, layout, np.moveaxis(outer[..., n, n - np.arange(layout.lags)], 1, -1))

    def tune(self, air: AirInterface, user: User, rho: Float[AnyArray, ""]) -> SlotFilter:
        to_gains, covariance, _ = self.exact.tune(air, user, rho)
        layout, d = of_user(self.layout, user), len(covariance)
        rows_in_slots = layout.gather(covariance.T).reshape(d, d).T
        inverse = scipy.linalg.inv(layout.gather(rows_in_slots.conj()).reshape(d, d).conj())
        by_slot = inverse.reshape(len(layout.slots), -1, d)
        return SlotFilter(to_gains, np.stack([by_slot.real, by_slot.imag], 1))

    def estimate(
        self, air: AirInterface, user: User, received: ByAntenna, rho: Rho, filter: SlotFilter
    ) -> ChannelEstimate:
        modes, weights = row_of((self.exact.modes, self.weights), user)
        assert isinstance(modes, KroneckerModes)
        gains = product("bi,ai->ab", filter.to_gains, received)
        count, terms, width, _ = modes.matrices.inner.shape
        inner = combine(gains, modes.matrices.inner.reshape(count, -1))
        blocks = jax.vmap(combine, (None, 0))(weights, inner.reshape(len(gains), terms, -1))
        blocks = blocks.reshape(*blocks.shape[:3], width, width)
        return ChannelEstimate(
            self.exact.paths_of(user, gains), in_slots=(blocks, jnp.asarray(filter.precision))
        )


def exact_one_of(estimator: Estimator | None) -> LmmseEstimator | None:
    """The exact estimator that this is, in either of its forms, if it is one."""
    exact = estimator.exact if isinstance(estimator, SlotEstimator) else estimator
    return exact if isinstance(exact, LmmseEstimator) else None
