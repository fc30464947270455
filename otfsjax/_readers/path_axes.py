"""Arrays of paths that lack an axis, or have one too many, brought to (draws, Q, P)."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Num
from numpy.ma import MaskedArray

from otfsjax._base.checks import SettingError
from otfsjax._channel.arrays import MaskedPaths
from otfsjax._channel.paths import Paths

LAST_AXES = ("user", "path", "antenna", "time")
MOST_USUAL_USERS = 32


def _broadcast(field: Num[MaskedArray, "..."], shape: tuple[int, ...]) -> Num[MaskedArray, "..."]:
    """Repeat delays or Doppler shifts that are given once for all draws, or all users too."""
    if shape[2] == 1 and field.shape == shape[:2]:
        field = field[..., None]  # MATLAB drops a last axis of length 1
    elif field.shape == (shape[2], 1) and shape[1] != shape[2]:
        # Its vectors are often columns. With Q = P, one might hold a value for each user.
        field = field[:, 0]
    pairs = zip(field.shape[::-1], shape[::-1], strict=False)
    fits = field.ndim <= 3 and all(length in (1, whole) for length, whole in pairs)
    is_whole = field.size == 1 or field.shape[-1:] == shape[2:]
    return field + np.zeros(shape) if fits and is_whole else field


def _is_one_draw(paths: MaskedPaths, last_axis: str | None) -> bool:
    """Whether gains of three axes are (Q, P, antennas), and not (draws, Q, P)."""
    gain, delay, doppler = (field.shape for field in paths)
    if last_axis or not delay == doppler == gain[:2] or gain[2] == 1:
        return last_axis in ("antenna", "time")
    if delay == gain[1:]:
        raise SettingError(
            f"gain, of {gain}, could be (draws, Q, P), which is gain_by_path, or one draw's "
            "(Q, P, antennas), which is gain_by_antenna."
        )
    return True


def with_draws(paths: MaskedPaths, last_axis: str | None) -> MaskedPaths:
    """The paths with the axes (draws, Q, P), or unchanged if their shapes do not fit those.

    ``last_axis`` is what the user says that the gains' last axis runs over.
    """
    gain = paths.gain
    if gain.ndim == 2 and last_axis == "user":
        gain = gain[..., None]
    elif gain.ndim == 2 or (gain.ndim == 3 and _is_one_draw(paths, last_axis)):
        gain = gain[None]
    ndim = 4 if last_axis in ("antenna", "time") else 3
    if last_axis and (gain.ndim != ndim or (last_axis == "user" and paths.gain.ndim != 2)):
        raise SettingError(f"gain, of {paths.gain.shape}, cannot end in an axis of {last_axis}s.")
    if last_axis == "time" and gain.shape[-1]:
        gain = gain[..., 0]
    if gain.ndim not in (3, 4):
        return paths
    shape = gain.shape[:3]
    return MaskedPaths(gain, _broadcast(paths.delay, shape), _broadcast(paths.doppler, shape))


def doubt_one_draw(paths: MaskedPaths, is_matlab: bool, doubt: Callable[[str], None]) -> None:
    """Warn if gains of two axes may be many draws of one path, which MATLAB saves alike."""
    rows, columns = paths.gain.shape
    delay = np.ma.atleast_2d(paths.delay)
    is_flat = min(rows, columns) > 1 and (delay == delay[..., :1]).all()
    if rows > MOST_USUAL_USERS or (is_matlab and (rows > columns or is_flat)):
        doubt(
            f"it is read as one draw of {rows} users, which is gain_by_path. If it is {rows} draws "
            f"of {columns} users with one path each, that is gain_by_user. For {rows} draws of one "
            "user, add that axis."
        )


def turns_with_doppler(paths: Paths) -> bool:
    """Whether each gain turns by its Doppler shift along the last axis, as over time steps."""
    has_axis = paths.gain.shape[:-1] == paths.doppler.shape and paths.gain.ndim == 4
    if not has_axis or paths.gain.shape[-1] < 2 or np.iscomplexobj(paths.doppler):
        return False
    present = paths.gain.all(-1) & np.isfinite(paths.gain).all(-1) & np.isfinite(paths.doppler)
    gain, doppler = paths.gain[present], paths.doppler[present]
    if not doppler.any() or (len(set(doppler)) == 1 and gain.shape[-1] == 2):
        return False
    with np.errstate(all="ignore"):
        steps = gain[:, 1:] / gain[:, :-1]
    speeds = np.where(doppler != 0, np.abs(doppler), np.nan)
    # The fastest path gives the length of a step best, unless it turns by over half a cycle.
    for path in (np.nanargmax(speeds), np.nanargmin(speeds)):
        turns = np.angle(steps[path].mean()) * doppler / doppler[path]
        error = abs(steps - np.exp(1j * turns)[:, None]).max()
        if error < min(0.05 * abs(turns).max(), 0.05):
            return True
    return False
