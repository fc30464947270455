"""The axes of Sionna RT's channel impulse response.

a             (receivers, their antennas, transmitters, their antennas, paths, time steps)
tau, doppler  (receivers, transmitters, paths), or with the antennas' axes too

Each may have a first axis of draws. Sionna's tensors hold ``a`` as a pair of real arrays.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Num
from numpy.ma import MaskedArray

from otfsjax._base.checks import SettingError
from otfsjax._channel.arrays import MaskedPaths

FEWEST_AXES = 5
# Among those of _with_every_axis:
_DEVICE_AXES = (1, 3)  # receivers and transmitters
_SHARED_AXES = (0, 2, 4)  # draws and antennas, for all of which one value may stand
_PASSBAND = (
    "a has no axis of time steps. Sionna's paths.a lacks the carrier's phase, so give the a of "
    "paths.cir()"
)


def _with_every_axis(
    field: Num[MaskedArray, "..."],
) -> Num[MaskedArray, "draws receivers antennas users users_antennas paths"]:
    field = field[None] if field.ndim in (3, 5) else field
    return field[:, :, None, :, None] if field.ndim == 4 else field


def _at_first_step(a: MaskedArray, tau: MaskedArray, doubt: Callable[[str], None]) -> MaskedArray:
    """The complex gains at the first time step, with a first axis of draws."""
    is_real = not np.iscomplexobj(a)
    has_draws = tau.ndim in (4, 6) or (a.ndim == 7 and not (is_real and len(a) == 2))
    a = a if has_draws else a[None]
    # With all eight axes it can only be a pair. With fewer, it might be two receivers.
    if is_real and a.shape[1] == 2 and (a.ndim == 8 or _with_every_axis(tau).shape[1] != 2):
        if a.ndim < 8:
            raise SettingError(f"{_PASSBAND}.")
        a = a[:, 0] + 1j * a[:, 1]
    if a.ndim == 6:
        doubt(f"{_PASSBAND}, unless this is its first step.")
    return a[..., 0] if a.ndim == 7 else a


def _fits(field: MaskedArray, gain: MaskedArray) -> bool:
    pairs = enumerate(zip(field.shape, gain.shape, strict=True))
    return all(n == whole or (n == 1 and axis in _SHARED_AXES) for axis, (n, whole) in pairs)


def _align(paths: MaskedPaths, doubt: Callable[[str], None]) -> MaskedPaths:
    """Give each field the axes (draws, receivers, antennas, users, users' antennas, paths)."""
    shapes = ", ".join(str(field.shape) for field in paths)
    misfit = SettingError(
        f"a, tau and doppler have the shapes {shapes}. Sionna RT's are (rx, rx antennas, tx, "
        "tx antennas, paths, time steps) and twice (rx, tx, paths), each with or without a "
        "first axis of draws."
    )
    if not all(3 <= field.ndim <= 6 for field in paths[1:]):
        raise misfit
    if not paths.gain.size:
        raise SettingError(
            f"a, of {paths.gain.shape}, holds no path. Trace with a larger max_depth."
        )
    gain = _at_first_step(paths.gain, paths.delay, doubt)
    delay, doppler = map(_with_every_axis, paths[1:])
    if any(doppler.shape[axis] != delay.shape[axis] for axis in _DEVICE_AXES):
        doppler = doppler.transpose(0, 3, 4, 1, 2, 5)  # cir(reverse_direction=True) leaves it be
    if gain.ndim != 6 or not (_fits(delay, gain) and _fits(doppler, gain)):
        raise misfit
    return MaskedPaths(gain, delay, doppler)


def _check_uplink(
    gain: Num[MaskedArray, "draws receivers antennas users users_antennas paths"],
) -> None:
    _, receivers, _, _, senders_antennas, _ = gain.shape
    if receivers != 1:
        raise SettingError(
            f"it has {receivers} receivers, and an uplink has one. Keep one of them. If they are "
            "the users, take paths.cir(reverse_direction=True)."
        )
    if senders_antennas != 1:
        raise SettingError(
            f"each transmitter has {senders_antennas} antennas, and a user has one. Trace with a "
            "tx_array of one element and one polarisation."
        )


def _by_antenna(
    field: MaskedArray, shape: tuple[int, ...]
) -> Num[MaskedArray, "draws users paths antennas"]:
    """A field at each antenna of the one receiver, from each user's one antenna."""
    whole = field + np.zeros(shape)
    return whole[:, 0, :, :, 0].transpose(0, 2, 3, 1)


def _is_shared(field: Num[MaskedArray, "draws users paths antennas"]) -> bool:
    values = field.filled(-1)
    return bool((values == values[..., :1]).all())


def from_sionna(paths: MaskedPaths, doubt: Callable[[str], None]) -> MaskedPaths:
    """Sionna's arrays as paths, with its transmitters as users. ``doubt`` takes any warning."""
    paths = _align(paths, doubt)
    _check_uplink(paths.gain)
    gain, delay, doppler = (_by_antenna(field, paths.gain.shape) for field in paths)
    antennas = gain.shape[-1]
    if _is_shared(delay) and _is_shared(doppler):
        return MaskedPaths(gain if antennas > 1 else gain[..., 0], delay[..., 0], doppler[..., 0])
    # Without synthetic_array each antenna has separate paths, which the others do not receive.
    flat = (*gain.shape[:2], -1)
    separate = np.ma.where(np.eye(antennas), gain[..., None], 0).reshape(*flat, antennas)
    return MaskedPaths(separate, delay.reshape(flat), doppler.reshape(flat))
