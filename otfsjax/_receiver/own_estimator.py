"""A channel estimator that the user wrote: checked, and given each user's own shapes."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._base.checks import SettingError
from otfsjax._engine.kernels import numerics
from otfsjax._engine.traced import traced_digest
from otfsjax._receiver.own_function import OwnFunction, joint_digest
from otfsjax._transmitter.frame import UserSize
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User


class Returned(NamedTuple):
    gain: Complex[Array, "paths antennas"]
    delay: Float[Array, " paths"]
    doppler: Float[Array, " paths"]
    missed: Float[Array, ""]

    def padded_to(self, paths: int) -> "Returned":
        absent = (0, paths - len(self.delay))
        gain = jnp.pad(self.gain, (absent, (0, 0)))
        return Returned(
            gain, jnp.pad(self.delay, absent), jnp.pad(self.doppler, absent), self.missed
        )

    def is_sound(self, delta_f: float) -> Bool[Array, ""]:
        slots = self.delay * delta_f
        is_in_range = (slots >= 0) & (slots < 1) & (abs(self.doppler) < delta_f)
        is_finite = jnp.isfinite(self.gain).all() & jnp.isfinite(self.missed)
        return is_in_range.all() & is_finite & (self.missed >= 0)


class _Call(NamedTuple):
    """One way in which the function is traced."""

    symbols: int
    user: int | None  # if the function asks for it


def _asks_for_user(function: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):  # some callables have no signature
        return "user" in inspect.signature(function).parameters
    return False


@dataclass(frozen=True)
class OwnEstimator(OwnFunction):
    calls: tuple[_Call, ...]  # each user's

    key = "csi"
    contract = (
        "Write estimator(y, pilots, noise_variance) with jax.numpy, to return "
        "(oj.Paths(gain, delay, doppler), missed_power)."
    )

    @classmethod
    def of(
        cls, function: Callable[..., Any], sizes: Sequence[UserSize], antennas: int, real: str
    ) -> "OwnEstimator":
        asks_for_user = _asks_for_user(function)
        calls = tuple(
            _Call(size.received // antennas, user if asks_for_user else None)
            for user, size in enumerate(sizes)
        )
        estimator = cls(function, id(function), calls)
        dtype = np.result_type(real, np.complex64)

        def digest(call: _Call) -> bytes | None:
            y = jax.ShapeDtypeStruct((antennas, call.symbols), dtype)
            pilots = jax.ShapeDtypeStruct((call.symbols,), dtype)
            noise_variance = jax.ShapeDtypeStruct((), np.dtype(real))
            return traced_digest(partial(estimator._called, call), y, pilots, noise_variance)

        with numerics():
            return replace(estimator, digest=joint_digest(map(digest, dict.fromkeys(calls))))

    def _called(
        self,
        call: _Call,
        y: ByAntenna,
        pilots: Complex[Array, " symbols"],
        noise_variance: Float[Array, ""],
    ) -> Returned:
        keywords = {} if call.user is None else {"user": call.user}
        own = slice(call.symbols)  # it sees no padding
        paths, missed = self.pair_from(y[:, own], pilots[own], noise_variance, **keywords)
        if not isinstance(paths, tuple) or len(paths) != 3:
            raise self.refusal(f"the first thing that it returned is no Paths. {self.contract}")
        gain, delay, doppler, missed = self.as_arrays(*paths, missed)
        self._check_shapes(len(y), gain.shape, delay.shape, doppler.shape, missed.shape)
        if any(map(jnp.iscomplexobj, (delay, doppler, missed))):
            raise self.refusal("its delay, doppler or missed power is complex. Return real ones.")
        gain = gain.reshape(delay.size, len(y)).astype(y.dtype)
        real = partial(jnp.asarray, dtype=y.real.dtype)
        return Returned(gain, real(delay.ravel()), real(doppler.ravel()), real(missed))

    def _check_shapes(self, antennas: int, *shapes: tuple[int, ...]) -> None:
        gain, delay, doppler, missed = shapes
        is_one_user = delay[:-1] in ((), (1,)) and delay[-1:] not in ((), (0,))
        gains = [(*delay, antennas)] + [delay] * (antennas == 1)
        if not is_one_user or doppler != delay or gain not in gains:
            raise self.refusal(
                f"its gain, delay and doppler have the shapes {gain}, {delay} and {doppler}. "
                f"For P paths, return (P, {antennas}), (P,) and (P,): a gain for each antenna."
            )
        if missed:
            raise self.refusal(f"its missed power has the shape {missed}. Return one number.")

    def estimate(
        self,
        user: User,
        y: ByAntenna,
        pilots: Complex[Array, " symbols"],
        noise_variance: Float[Array, ""],
    ) -> Returned:
        distinct = list(dict.fromkeys(self.calls))
        branches = [jax.jit(partial(self._called, call)) for call in distinct]
        most = max(branch.eval_shape(y, pilots, noise_variance).delay.size for branch in branches)

        def with_most_paths(branch: Callable[..., Returned]) -> Returned:
            return branch(y, pilots, noise_variance).padded_to(most)

        index = jnp.array([distinct.index(call) for call in self.calls])[user]
        return lax.switch(index, [partial(with_most_paths, branch) for branch in branches])

    def fault(self) -> SettingError:
        return self.refusal(
            "it returned a NaN, an infinity, a negative missed power, or a path outside the model. "
            "Guard its divisions. Give delays in seconds, from 0 to below 1/delta_f, and Doppler "
            "shifts in Hz, below delta_f."
        )
