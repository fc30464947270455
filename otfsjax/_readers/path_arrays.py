"""Channel draws from named arrays: what each is, and which are left over."""

import warnings
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Num
from numpy.ma import MaskedArray

from otfsjax._base.checks import SettingError, one_of, refusal
from otfsjax._channel.arrays import MaskedPaths, as_batch, as_masked, in_order, tidy_paths
from otfsjax._channel.decibels import NOT_IN_DB, look_linear
from otfsjax._channel.paths import Paths, check_shapes
from otfsjax._readers import meanings, sionna
from otfsjax._readers.arrays import Entry
from otfsjax._readers.headers import could_adjust
from otfsjax._readers.meanings import IGNORE, Meanings
from otfsjax._readers.path_axes import LAST_AXES, doubt_one_draw, turns_with_doppler, with_draws
from otfsjax._readers.path_padding import ZERO_DB, find_zero_padding

# For each role, the names that an array may have, best first, and the unit that each stands for.
_ROLES: dict[str, dict[str, float]] = {
    "gain": dict.fromkeys(["gain", "a", *(f"gain_by_{axis}" for axis in LAST_AXES)], 1),
    "real": dict.fromkeys(["real", "gain_real", "a_real"], 1),
    "imag": dict.fromkeys(["imag", "gain_imag", "a_imag"], 1),
    "power": {"path_loss_db": -1, "power_db": 1},
    "phase": {"phase_rad": 1, "phase_deg": np.pi / 180, "phase_lag_rad": -1},
    "delay": {"delay": 1, "tau": 1, "delay_s": 1, "delay_us": 1e-6, "delay_ns": 1e-9},
    "doppler": {"doppler": 1, "doppler_hz": 1, "doppler_khz": 1e3},
    "mask": {"mask": 1, "valid": 1},
}
_GAIN_FORMS = (["gain"], ["real", "imag"], ["power", "phase"])


class _Arrays:
    """The arrays of one source, by their roles."""

    def __init__(
        self, key: str, source: object, entries: dict[str, Entry], given: Meanings
    ) -> None:
        self._key = key
        self._source = source
        self._entries = entries
        self._names = names = list(entries)
        known = [IGNORE, *(name for role in _ROLES.values() for name in role)]
        self._declared = {
            names[index]: one_of(meanings.KEY, meaning, known)
            for index, meaning in meanings.by_column(given, names).items()
        }
        self._meaning = {name: name for name in names} | self._declared
        self.name_of: dict[str, str] = {}
        for role, spellings in _ROLES.items():
            found = [name for each in spellings for name in names if self._meaning[name] == each]
            if found:
                self.name_of[role] = min(found, key=lambda name: name not in self._declared)
        self._used: set[str] = set()
        self._order: tuple[str, ...] = ()

    def add_advice(self, reason: str, examples: dict[str, str]) -> str:
        by_index = {self._names.index(name): meaning for name, meaning in examples.items()}
        return f"{reason} {meanings.advice(self._names, by_index)}"

    def warn(self, examples: dict[str, str], reason: str) -> None:
        message = refusal(self._key, self._source, self.add_advice(reason, examples))
        warnings.warn(str(message), stacklevel=2)

    def meaning(self, role: str) -> str:
        return self._meaning.get(self.name_of.get(role, ""), "")

    def gain_form(self) -> list[str]:
        forms = [form for form in _GAIN_FORMS if self.name_of.keys() >= set(form)] or [["gain"]]
        return min(forms, key=lambda form: self.name_of.get(form[0]) not in self._declared)

    def raw(self, role: str) -> Any:
        if role not in self.name_of:
            held = ", ".join(self._names[:10]) or "none"
            reason = (
                f"it has no array {role}, only {held}. Save gain, delay and doppler, or Sionna "
                "RT's a, tau and doppler. For gains in dB, save power_db with phase_deg."
            )
            raise SettingError(self.add_advice(reason, {}))
        self._used.add(self.name_of[role])
        values = self._entries[self.name_of[role]].read()
        # xarray names its axes, in any order. The gains, which are read first, set it.
        self._order = self._order or getattr(values, "dims", ())
        return in_order(values, self._order)

    def in_base_units(self, role: str, values: object) -> Num[MaskedArray, "..."]:
        unit = _ROLES[role][self.meaning(role)]
        array = as_masked(self.name_of[role], values)
        return array if unit == 1 else array * np.float64(unit)

    def check_rest(self, shapes: list[tuple[int, ...]]) -> None:
        """Name every array that runs along an axis of the paths, or sounds like a level."""
        lengths = {length for shape in shapes for length in shape} - {1}
        rest = {n: e.shape for n, e in self._entries.items() if n not in self._used}
        for name in rest.keys() & self._declared.keys():
            if self._declared[name] != IGNORE:
                reason = f"{name!r} is not read as that. Ignore the array that is, or add its pair."
                raise refusal(meanings.KEY, self._declared[name], reason)
        doubtful = [
            name
            for name, shape in rest.items()
            if name not in self._declared
            and (shape in shapes or lengths & set(shape) or could_adjust(name))
        ]
        if doubtful:
            listed = ", ".join(map(repr, doubtful[:20]))
            verb = "are" if len(doubtful) > 1 else "is"
            reason = f"{listed} could change the result, but {verb} not used."
            self.warn(dict.fromkeys(doubtful[:20], IGNORE), reason)


def _polar(
    power_db: Float[MaskedArray, "*paths"], phase: Float[MaskedArray, "*paths"]
) -> Complex[MaskedArray, "*paths"]:
    size = 10.0 ** (np.ma.filled(power_db.astype(float), -np.inf) / 20)
    return np.ma.array(np.where(size == 0, 0, size * np.exp(1j * phase.filled(0))))


def _fields(arrays: _Arrays) -> MaskedPaths:
    """The gains, delays and Doppler shifts in base units, with their axes as they were saved."""
    form = arrays.gain_form()
    raw = {role: arrays.raw(role) for role in (*form, "delay", "doppler")}
    *parts, delay, doppler = (arrays.in_base_units(role, values) for role, values in raw.items())
    if any(isinstance(values, list | tuple) for values in raw.values()):
        tidy_paths("paths", Paths(raw[form[0]], raw["delay"], raw["doppler"]))  # lengths must agree
    if len(parts) == 1:
        return MaskedPaths(parts[0], delay, doppler)
    if parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts)):
        first, second = (arrays.name_of[role] for role in form)
        raise SettingError(
            f"{first} and {second} make up the gains. Give real arrays of one shape."
        )
    if arrays.meaning(form[0]) == "path_loss_db" and (parts[0] > 0).any():
        raise SettingError(arrays.add_advice("a loss is negative. Gains in dB are power_db.", {}))
    if arrays.meaning(form[0]) == "power_db" and look_linear(parts[0].compressed()):
        arrays.warn({}, f"{arrays.name_of['power']}: {NOT_IN_DB}")
    with np.errstate(all="ignore"):
        gain = parts[0] + 1j * parts[1] if "real" in form else _polar(*parts)
    return MaskedPaths(gain, delay, doppler)


def _apply_mask(arrays: _Arrays, paths: MaskedPaths) -> MaskedPaths | None:
    """The paths where the mask is true, or ``None`` if the array is no mask of them."""
    try:
        flags = as_masked("mask", arrays.raw("mask"), kinds="biuf").filled(0)
    except SettingError:
        return None
    if not np.isin(flags, (0, 1)).all():
        return None
    for name in ("delay", "doppler", "gain"):
        field = getattr(paths, name)
        if flags.shape == field.shape or (field.ndim == 4 and flags.shape == field.shape[:-1]):
            absent = (flags == 0).reshape(flags.shape + (1,) * (field.ndim - flags.ndim))
            absent = np.broadcast_to(absent, field.shape)
            return paths._replace(**{name: np.ma.masked_where(absent, field)})
    return None


def _batch(arrays: _Arrays, paths: MaskedPaths, is_matlab: bool) -> Paths:
    name = arrays.name_of[arrays.gain_form()[0]]
    last_axis = arrays.meaning("gain").partition("gain_by_")[2] or None

    def doubt(reason: str) -> None:
        if last_axis is None:
            arrays.warn({name: "gain_by_path"} if "gain" in arrays.name_of else {}, reason)

    if paths.gain.ndim >= sionna.FEWEST_AXES:
        if last_axis in ("user", "antenna"):
            raise refusal(meanings.KEY, f"gain_by_{last_axis}", "Sionna's axes need no meaning.")
        return as_batch("paths", Paths(*sionna.from_sionna(paths, doubt)))
    if paths.gain.ndim == 2:
        doubt_one_draw(paths, is_matlab, doubt)
    elif arrays.meaning("gain") == "a" and paths.gain.shape != paths.delay.shape:
        reason = (
            f"{name}, of {paths.gain.shape}, lacks some of Sionna RT's axes, so it is read as "
            "(draws, Q, P) and perhaps antennas. If it was squeezed, give it as it came."
        )
        arrays.warn({name: "gain"}, reason)
    try:
        batch = as_batch("paths", Paths(*with_draws(paths, last_axis)))
    except SettingError as error:
        raise SettingError(arrays.add_advice(str(error), {name: "gain_by_path"})) from None
    if last_axis is None and turns_with_doppler(batch):
        reason = (
            f"the last axis of {name} is read as {batch.gain.shape[-1]} antennas, but along it "
            "each gain turns by its path's Doppler shift, as it does over time steps. To keep the "
            "first step, it is gain_by_time; if they are antennas, gain_by_antenna."
        )
        arrays.warn({name: "gain_by_time"}, reason)
    return batch


def _batch_under_mask(arrays: _Arrays, paths: MaskedPaths, is_matlab: bool) -> Paths:
    if "mask" in arrays.name_of:
        kept = _apply_mask(arrays, paths)
        batch = None if kept is None else _batch(arrays, kept, is_matlab)
        if batch is not None and batch.gain.any():
            return batch
        name = arrays.name_of["mask"]
        reason = f"{name!r} is not used. A mask has the delays' shape, and is true for real paths."
        arrays.warn({name: IGNORE}, reason)
    return _batch(arrays, paths, is_matlab)


def paths_from_arrays(
    key: str, source: object, entries: dict[str, Entry], given: Meanings
) -> Paths:
    arrays = _Arrays(key, source, entries, given)
    paths = _fields(arrays)
    batch = _batch_under_mask(arrays, paths, is_matlab=str(source).lower().endswith(".mat"))
    check_shapes(batch, None, batch=True)
    is_in_db = "power" in arrays.gain_form()
    if is_in_db and batch.gain.ndim == 3 and find_zero_padding(*map(np.ravel, batch)):
        arrays.warn({}, ZERO_DB)
    arrays.check_rest([field.shape for field in paths])
    return batch
