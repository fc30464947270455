"""The exact LMMSE detector after the exact channel estimator, with H as a block for each slot.

It gives what ``dense.py`` gives, with half the work or less. The covariance K of all that the
estimate does not explain is the same in every frame, so its inverse is made once. In slots H is
sparse, so G = I + H^H K^-1 H is cheap, and only its Cholesky factor is dense. The diagonal of G^-1
holds the symbols' errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._channel.taps import AnyPaths
from otfsjax._linalg.factors import whiten
from otfsjax._linalg.parts import join_parts, parts_of, real_form
from otfsjax._linalg.products import abs2, product, row_of, take
from otfsjax._linalg.strategy import compute_once, sum_over
from otfsjax._receiver.estimators.base import ChannelEstimate, Rho
from otfsjax._receiver.models.base import (
    LinearModel,
    Observation,
    Probes,
    Resolution,
    Solver,
    Sounding,
)
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.response import Response
from otfsjax._uplink.slot_layout import Blocks, SlotLayout
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User

InSlots = Float[Array, "slots 2 width columns"]  # the parts of a matrix, whose rows are in slots
Adjoints = Float[Array, "slots rows 2*width"]


@dataclass(frozen=True)
class SlotModel(LinearModel):
    layout: SlotLayout
    blocks: Blocks
    precision: Float[Array, "slots 2 width symbols"]  # K^-1, in slots

    @property
    def is_data(self) -> Bool[Array, " data"]:  # type: ignore[override]
        return jnp.ones(self.layout.columns.shape, bool)

    def at_snr(self, rho: Rho) -> "SlotModel":
        return replace(self, blocks=rho**0.5 * self.blocks)

    def _adjoints(self) -> Float[Array, "antennas slots rows 2*width"]:
        """The adjoints of the blocks that reach each slot, in real form, lag below lag."""
        layout = self.layout
        amplitude = jnp.stack([jnp.roll(layout.amplitude, lag, 0) for lag in range(layout.lags)], 1)
        sent = take(self.blocks * amplitude[None, :, :, None], layout.data_columns, 4)
        adjoints = jnp.asarray(real_form(compute_once(sent.mT.conj())))
        return compute_once(adjoints.reshape(*adjoints.shape[:2], -1, adjoints.shape[-1]))

    def _match(
        self, adjoints: Adjoints, received: InSlots
    ) -> Float[Array, "data_slots 2 data_columns columns"]:
        """H^H times a matrix, for one antenna."""
        (slots, _, _, columns), layout = received.shape, self.layout
        by_lag = product("nij,njk->nik", adjoints, received.reshape(slots, -1, columns))
        by_lag = by_lag.reshape(slots, layout.lags, 2, -1, columns)
        heard = [
            take(by_lag[:, lag], (layout.data_slots + lag) % slots) for lag in range(layout.lags)
        ]
        return compute_once(reduce(jnp.add, heard))

    def _normal_equations(
        self, antenna: tuple[Adjoints, Complex[Array, " symbols"]]
    ) -> Complex[Array, "data data+1"]:
        """One antenna's H^H K^-1 [H, y]."""
        (adjoints, y), (slots, _, width, _) = antenna, self.precision.shape
        weighed = self._match(adjoints, self.precision)
        real, imaginary = (weighed[:, part].reshape(-1, slots * width) for part in (0, 1))
        # Its adjoint is K^-1 H. XLA transposes quickly only between two plain matrices.
        parts = compute_once([part.T for part in compute_once([real, -imaginary])])
        adjoint = jnp.stack([part.reshape(slots, width, -1) for part in parts], 1)
        of_channel = join_parts(self._match(adjoints, adjoint).swapaxes(0, 1))
        by_real, by_imaginary = (
            join_parts(product("pi,id->pd", parts_of(y), part)) for part in parts
        )
        of_y = by_real - 1j * by_imaginary
        return jnp.concatenate([of_channel.reshape(len(of_y), -1), of_y[:, None]], 1)

    def lmmse(self, y: ByAntenna, resolution: Resolution) -> Detected:
        """Its y is in slots too."""
        layout, data = self.layout, len(self.layout.columns)
        both = sum_over(self._normal_equations, (self._adjoints(), y))
        is_there = jnp.arange(len(layout.data_columns))[:, None] == layout.columns[None]
        to_slots = (layout.spreads[:, None] * is_there[None]).reshape(data, data)
        G = both[:, :-1] + jnp.eye(data, dtype=both.dtype)
        white = whiten(G, jnp.concatenate([both[:, -1:], to_slots], 1))
        lmmse = (white[:, 1:].conj() * white[:, :1]).sum(0)
        return Detected(Soft.from_lmmse(lmmse, 1 - abs2(white[:, 1:]).sum(0)))


@register_dataclass
@dataclass(frozen=True)
class SlotSolver(Solver):
    uplink: Uplink = field(metadata={"static": True})
    layout: SlotLayout

    def known_models(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], LinearModel]:
        raise NotImplementedError("A known channel has bands, which are quicker.")

    def observe(
        self,
        air: AirInterface,
        user: User,
        received: ByAntenna,
        estimate: ChannelEstimate,
        rho: Rho,
        probes: Probes,
    ) -> Observation:
        assert estimate.in_slots
        (blocks, precision), layout = estimate.in_slots, row_of(self.layout, user)
        sent = layout.gather(row_of(air.frame.pilots, user))
        by_lag = jnp.stack([jnp.roll(sent, lag, 0) for lag in range(layout.lags)], 1)
        pilots = (blocks * by_lag[None, :, :, None]).sum((2, 4))
        y = layout.gather(received) - rho**0.5 * pilots
        model = SlotModel(layout, blocks, precision).at_snr(rho)
        return Observation(jnp.reshape(y, received.shape), model, _sound(blocks))

    def true_soundings(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], Sounding]:
        response = Response.of(self.uplink, paths)
        return lambda user: _sound(SlotLayout.blocks(*row_of((self.layout, response), user)))


def _sound(blocks: Blocks) -> Sounding:
    return blocks.reshape(-1, blocks.shape[-1])
