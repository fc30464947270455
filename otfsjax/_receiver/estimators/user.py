"""A channel estimator that the user wrote: checked, and given each user's own shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float, Integer

from otfsjax._base.checks import parameter_of
from otfsjax._base.types import AnyArray, Options
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.user_function import Call, UserFunction, switch_case
from otfsjax._linalg.products import abs2, row_of, take
from otfsjax._receiver.estimators.base import ChannelEstimate, Estimator, Rho
from otfsjax._receiver.priors import SoftSymbols
from otfsjax._transmitter.frame import UserSize
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User, Waveform


class _Returned(NamedTuple):
    gain: Complex[Array, "paths antennas"]
    delay: Float[Array, " paths"]
    doppler: Float[Array, " paths"]
    missed: Float[Array, ""]

    def pad(self, paths: int) -> "_Returned":
        absent = (0, paths - len(self.delay))
        delay, doppler = jnp.pad(self.delay, absent), jnp.pad(self.doppler, absent)
        return _Returned(jnp.pad(self.gain, (absent, (0, 0))), delay, doppler, self.missed)

    def is_sound(self, delta_f: float) -> Bool[Array, ""]:
        slots = self.delay * delta_f
        is_in_range = (slots >= 0) & (slots < 1) & (abs(self.doppler) < delta_f)
        is_finite = jnp.isfinite(self.gain).all() & jnp.isfinite(self.missed)
        return is_in_range.all() & is_finite & (self.missed >= 0)


class _Case(NamedTuple):
    """One way in which the function is traced."""

    symbols: int
    user: int | None  # if the function asks for it


@register_dataclass
@dataclass(frozen=True)
class EstimatorFunction(UserFunction):
    sizes: Sequence[UserSize] = field(metadata={"static": True})
    in_rounds: bool = field(metadata={"static": True})  # of a turbo receiver

    key = "csi"
    contract = (
        "Write estimator(y, pilots, noise_variance) with jax.numpy, to return "
        "(oj.Paths(gain, delay, doppler), missed_power)."
    )
    fault_reason = (
        "it returned a NaN, an infinity, a negative missed power, or a path outside the model. "
        "Guard its divisions. Give delays in seconds, from 0 to below 1/delta_f, and Doppler "
        "shifts in Hz, below delta_f."
    )

    def _list_cases(self) -> list[_Case]:
        asks = parameter_of(self.function, "user")
        return [_Case(size.symbols, user if asks else None) for user, size in enumerate(self.sizes)]

    def list_calls(self, antennas: int, dtype: np.dtype) -> Iterator[Call]:
        for case in dict.fromkeys(self._list_cases()):
            y = jax.ShapeDtypeStruct((antennas, case.symbols), dtype)
            pilots = jax.ShapeDtypeStruct((case.symbols,), dtype)
            noise_variance = jax.ShapeDtypeStruct((), np.finfo(dtype).dtype)
            variance = jax.ShapeDtypeStruct(pilots.shape, noise_variance.dtype)
            yield partial(self._call_checked, case), (y, pilots, noise_variance, pilots, variance)

    def _call_checked(
        self,
        case: _Case,
        y: ByAntenna,
        pilots: Complex[Array, " symbols"],
        noise_variance: Float[Array, ""],
        mean: Complex[Array, " symbols"],
        variance: Float[Array, " symbols"],
    ) -> _Returned:
        keywords: Options = {} if case.user is None else {"user": case.user}
        present = slice(case.symbols)  # it sees no padding
        if self.gets_prior(self.in_rounds):
            keywords["prior"] = mean[present], variance[present]
        arguments = y[:, present], pilots[present], noise_variance
        paths, missed = self.call_for_pair(*arguments, **keywords)
        if not isinstance(paths, tuple) or len(paths) != 3:
            raise self.refusal(f"the first thing that it returned is no Paths. {self.contract}")
        gain, delay, doppler, missed = self.as_arrays(*paths, missed)
        self._check_shapes(len(y), gain, delay, doppler)
        if missed.shape:
            raise self.refusal(f"its missed power has the shape {missed.shape}. Return one number.")
        if any(map(jnp.iscomplexobj, (delay, doppler, missed))):
            raise self.refusal("its delay, doppler or missed power is complex. Return real ones.")
        gain = gain.reshape(delay.size, len(y)).astype(y.dtype)
        real = partial(jnp.asarray, dtype=y.real.dtype)
        return _Returned(gain, real(delay.ravel()), real(doppler.ravel()), real(missed))

    def _check_shapes(self, antennas: int, gain: Array, delay: Array, doppler: Array) -> None:
        """Refuse paths of the wrong shapes. An axis of one user, or of one antenna, is optional."""
        has_paths = delay.size > 0 and delay.shape in [(delay.size,), (1, delay.size)]
        lacks_axis = antennas == 1 and gain.shape == delay.shape
        has_gains = lacks_axis or gain.shape == (*delay.shape, antennas)
        if not (has_paths and has_gains and doppler.shape == delay.shape):
            raise self.refusal(
                f"its gain, delay and doppler have the shapes {gain.shape}, {delay.shape} and "
                f"{doppler.shape}. For P paths, return (P, {antennas}), (P,) and (P,): a gain for "
                "each antenna."
            )

    def call_for_user(self, user: User, *arguments: Array) -> _Returned:
        """Every user gets as many paths as the one with the most."""
        cases = self._list_cases()
        calls = {case: jax.jit(partial(self._call_checked, case)) for case in cases}
        most = max(call.eval_shape(*arguments).delay.size for call in calls.values())
        return switch_case(lambda case: calls[case](*arguments).pad(most), cases, user)


@register_dataclass
@dataclass(frozen=True)
class UserEstimator(Estimator):
    """The function sees symbols in the order and scale of ``propagate``, and so can model them."""

    function: EstimatorFunction
    delta_f: float = field(metadata={"static": True})
    public: Waveform  # that of ``propagate``
    places: Integer[AnyArray, "users symbols"]  # in the frame, of each of its symbols

    def estimate(
        self,
        air: AirInterface,
        user: User,
        received: ByAntenna,
        rho: Rho,
        filter: SoftSymbols | None,
    ) -> ChannelEstimate:
        """It needs no filter. In that place, a turbo round gives what is believed to be sent."""
        frame, places = row_of((air.frame, self.places), user)
        y = self.public.from_matched(user, take(received, places, 1)) / rho**0.5
        one_symbol = jnp.eye(1, len(places), dtype=y.dtype)
        scale = abs2(self.public.from_matched(user, one_symbol)).sum()
        sent = filter or (frame.pilots, frame.amplitude**2)
        pilots, *prior = (take(field, places) for field in (frame.pilots, *sent))
        noise = scale / rho
        if air.distortion:
            noise += scale * row_of(air.distortion.of_all, user)
        found = self.function.call_for_user(user, y, pilots, noise, *prior)
        return ChannelEstimate(
            DelayTaps.of_paths(Paths(found.gain, found.delay, found.doppler)),
            missed_power=found.missed / scale,
            is_faulty=~found.is_sound(self.delta_f) & jnp.isfinite(received).all(),
        )
