"""A sender's fixed frames through the amplifier, at any *drive*: their mean input, in dB."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._engine.pure import bounded_jit
from otfsjax._linalg.products import abs2, row_of
from otfsjax._linalg.strategy import each
from otfsjax._peaks.amplifier.curves import Curve, UserAmplifier
from otfsjax._peaks.amplifier.distortion import (
    Distortion,
    Frames,
    Passband,
    data_cells,
    energy_in_cells,
    measure_distortion,
    split,
)
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._peaks.sender import Sender
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.time_signal import count_samples
from otfsjax._uplink.waveform import User, Waveform

# Of each user. A narrow band takes more samples, since few of them are independent.
FEWEST_SAMPLES, MOST_SAMPLES = 2**19, 2**22
SYMBOLS = 2**15  # at 16 points or fewer. The tighter limit of more points hangs on rarer peaks

Counted = Bool[AnyArray, "users symbols"]  # in the EVM
Data = Complex[AnyArray, "frames symbols"]


class _Input(NamedTuple):
    clean: Frames
    power: Float[Array, ""]
    energy: Float[Array, ""]  # in the cells that count


class Reading(NamedTuple):
    """For a frame at 0 dB."""

    into: float  # the factor from its samples to the input
    gain: complex  # from them to the output's linear part
    output_db: float
    linear_share: float  # of the output's power
    evm: float
    aclr_db: float


@bounded_jit()
def _send(air: AirInterface, counted: Counted, user: User, data: Data) -> _Input:
    def one_frame(data: Complex[Array, " symbols"]) -> Complex[Array, " samples"]:
        return air.waveform.time_signal(user, row_of(air.frame, user).fill(data), OVERSAMPLING)

    clean = jax.vmap(one_frame)(jnp.asarray(data))
    energy = energy_in_cells(air.waveform, user, counted[user], clean)
    return _Input(clean, abs2(clean).mean(), energy)


@bounded_jit(static=1)
def _amplify(
    band: Passband,
    waveform: Waveform,
    counted: Counted,
    curve: Curve,
    user: User,
    found: _Input,
    into: Float[AnyArray, ""],
) -> tuple[Distortion, Float[Array, ""]]:
    sent = each(curve.amplify, into * found.clean)
    frames = found.clean, sent, found.energy
    return measure_distortion(band, waveform, user, counted[user], *frames), abs2(sent).mean()


@bounded_jit()
def _leakage(
    waveform: Waveform, counted: Counted, curve: Curve, clean: Frames, into: Float[AnyArray, ""]
) -> Float[Array, " users"]:
    gain, rest = split(clean, each(curve.amplify, into * clean))
    powers = abs2(waveform.from_time(rest / gain, OVERSAMPLING)).mean(1)
    return jnp.mean(powers, 1, where=counted)


def _fixed_data(sender: Sender, symbols: int) -> Complex[np.ndarray, "frames symbols"]:
    samples = count_samples(sender.uplink, OVERSAMPLING)
    wanted = SYMBOLS * max(len(sender.points) / 16, 1) ** 0.5
    frames = np.clip(wanted / symbols, FEWEST_SAMPLES / samples, MOST_SAMPLES / samples)
    # RandomState's stream is frozen, so the data stay the same in every version of NumPy.
    labels = np.random.RandomState(0).randint(len(sender.points), size=(math.ceil(frames), symbols))
    return sender.points[labels]


class Bench:
    """One user's frames and its amplifier. Use it under ``numerics``."""

    def __init__(
        self,
        air: AirInterface,
        band: Passband,
        counted: Counted,
        curve: Curve,
        user: int,
        data: Data,
    ) -> None:
        self._air, self._band, self._counted, self._curve = air, band, counted, curve
        self._user, self._input = user, _send(air, counted, user, data)
        self._readings: dict[float, Reading] = {}

    def read(self, drive_db: float) -> Reading:
        if drive_db not in self._readings:
            self._readings[drive_db] = self._measure(drive_db)
        return self._readings[drive_db]

    def _measure(self, drive_db: float) -> Reading:
        power = float(self._input.power)
        into = 10 ** (drive_db / 20) / power**0.5
        arguments = self._counted, self._curve, self._user, self._input, np.array(into)
        found, output = jax.device_get(_amplify(self._band, self._air.waveform, *arguments))
        if isinstance(self._curve, UserAmplifier) and not np.isfinite(output):
            raise self._curve.fault()
        if not abs(found.gain) ** 2 > 0:  # nothing of the signal is left, so it meets no limit
            return Reading(into, 0, -math.inf, 0, math.inf, -math.inf)
        gain, evm, aclr_db = (figure.item() for figure in found)
        share = abs(gain) ** 2 * power / float(output)
        return Reading(into, gain, 10 * math.log10(output), share, evm, aclr_db)

    def leakage(self, reading: Reading) -> Float[np.ndarray, " users"]:
        """The power of d / alpha in each receiver's symbols. The user's own comes of its EVM."""
        clean, counted, user = self._input.clean, self._counted, self._user
        powers = np.zeros(len(counted))
        if len(counted) > 1:  # a mean power needs fewer frames than a limit does
            few = np.asarray(clean)[: math.ceil(len(clean) / len(counted))]
            into = np.array(reading.into)
            powers += np.asarray(_leakage(self._air.waveform, counted, self._curve, few, into))
        powers[user] = reading.evm**2 * float(self._input.energy) / len(clean) / counted[user].sum()
        return powers


def benches_of(sender: Sender, curve: Curve) -> Iterator[Bench]:
    """One for each user, in turn, since their samples are large. All send the same data."""
    air, band = sender.build_air(), Passband.of(sender.uplink)
    counted = data_cells(sender.uplink, air.frame)
    data = _fixed_data(sender, symbols=counted.shape[1])
    return (Bench(air, band, counted, curve, user, data) for user in range(sender.scheme.Q))
