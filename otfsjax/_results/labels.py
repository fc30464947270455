"""Settings in words, for legends and titles."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr

from otfsjax._base.types import Settings
from otfsjax._channel.profiles import standard_tables
from otfsjax._results.sweeps import distinguishing, short
from otfsjax._schemes import SCHEMES

TITLE_LETTERS = 44  # what fits across a column
TITLE_LINES = 2
VALUE_LETTERS = 32

_PHRASES = {
    "Q": "Q = {}",
    "nu_max": "{} Hz",
    "speed_kmh": "{} km/h",
    "pulse": "{}",
    "filter": "{}",
    "rolloff": "roll-off {}",
    "receiver": "{}",
    "channel": "{}",
    "antennas": "{} antennas",
    "cfo_hz": "offset {} Hz",
    "power_limit": "{} power limit",
    "mcs": "MCS {}",
    "code_rate": "rate {}",
    "csi": "{} CSI",
    "detector": "{}",
    "solver": "{} solver",
    "pilot_slots": "{} pilot slots",
}
_TITLE_KEYS = [
    "channel",
    "receiver",
    "antennas",
    "modulation",
    "mcs",
    "code_rate",
    "detector",
    "csi",
]
_SHAPING = ["filter", "rolloff"]
_UNSAID = [("receiver", "optimal"), ("antennas", 1), ("csi", "perfect")]


def phrase(key: str, value: object) -> str:
    if key == "scheme":
        return SCHEMES[str(value)]._title
    if (key, value) == ("mcs", "best"):
        return "best MCS"
    if key == "modulation":
        return str(value).upper()
    if key == "channel" and value in standard_tables():
        return "Rayleigh" if value == "rayleigh" else str(value).upper().replace("_", "-")
    template = _PHRASES.get(key, key + " = {}")
    return template.format(_shortened(format_value(value)))


def format_value(value: object, digits: int = 5, separator: str = ", ") -> str:
    """A setting's value as text, with so many significant digits in each number."""
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{separator.join(format_value(item, digits, separator) for item in value)}]"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _shortened(text: str) -> str:
    """Without its middle, since files and names tend to differ at either end."""
    half = VALUE_LETTERS // 2
    return text if len(text) <= VALUE_LETTERS else f"{text[: half - 1]}…{text[-half:]}"


def _numbered_if_alike(labels: list[str]) -> list[str]:
    counts = Counter(labels)
    return [
        f"{label} ({labels[: index + 1].count(label)})" if counts[label] > 1 else label
        for index, label in enumerate(labels)
    ]


def curve_labels(settings: Sequence[Settings]) -> list[str]:
    swept = distinguishing(settings)
    swept.pop("scheme", None)
    labels = []
    for index, own in enumerate(settings):
        phrases = [
            phrase(key, values[index])
            for key, values in swept.items()
            if key in own and values[index] != "rect"  # the paper's pulse goes without saying
        ]
        if "mcs" in swept and "code_rate" in own and "code_rate" not in swept:
            phrases.append(phrase("code_rate", own["code_rate"]))  # it stands in for an MCS
        if own.get("filter", "sinc") != "sinc":  # it makes another waveform, so it is always said
            phrases += [phrase(key, own[key]) for key in _SHAPING if key in own.keys() - swept]
        labels.append(", ".join([phrase("scheme", own["scheme"]), *phrases]))
    return _numbered_if_alike(labels)


def _title_phrase(key: str, value: object) -> str:
    """A value for each user is given by its span."""
    if isinstance(value, list):
        return phrase(key, f"{min(value):g} to {max(value):g}")
    return phrase(key, value)


def shared_phrases(settings: Sequence[Settings]) -> list[str]:
    first = settings[0]
    motion = "speed_kmh" if "speed_kmh" in first else "nu_max"
    phrases = []
    for key in ("Q", motion, *_TITLE_KEYS):
        values = {short(own.get(key)) for own in settings}
        if len(values) == 1 and key in first and (key, first[key]) not in _UNSAID:
            phrases.append(_title_phrase(key, first[key]))
    if all(own.get("power_limit") == "peak" for own in settings):
        phrases.append(phrase("power_limit", "peak"))
    return phrases


def scheme_at_snr(result: xr.Dataset) -> str:
    """The title for a result at one SNR."""
    return f"{phrase('scheme', result.attrs['scheme'])}, SNR {float(result.snr_db):g} dB"


def _title_lines(phrases: Sequence[str]) -> list[str]:
    """Broken between phrases alone."""
    lines: list[str] = []
    for part in phrases:
        if lines and len(f"{lines[-1]}, {part}") <= TITLE_LETTERS:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return lines


def short_title(shared: Sequence[str], needed: Sequence[str] = ()) -> str:
    """The ``needed`` phrases, after as many of the ``shared`` ones as there is room for."""
    kept = [part for part in shared if part not in needed]
    while kept and len(_title_lines([*kept, *needed])) > TITLE_LINES:
        kept.pop()
    return ",\n".join(_title_lines([*kept, *needed]))
