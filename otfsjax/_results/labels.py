"""Settings in words, for legends and titles."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr

from otfsjax._base.types import Settings
from otfsjax._channel.profiles import standard_tables
from otfsjax._results.sweeps import brief_value, swept_settings
from otfsjax._schemes import SCHEMES
from otfsjax._transmitter.modulation import PI2_BPSK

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
    "shaping": "shaping {}",
    "extension": "extension {}",
    "payload_bits": "{} bits",
    "amplifier_backoff_db": "back-off {} dB",
    "receiver": "{}",
    "channel": "{}",
    "antennas": "{} antennas",
    "cfo_hz": "offset {} Hz",
    "power_limit": "{} power limit",
    "mcs": "MCS {}",
    "code_rate": "rate {}",
    "channel_rays": "{} rays",
    "transmissions": "{} transmissions",
    "delta_f": "spacing {} Hz",
    "csi": "{} CSI",
    "detector": "{}",
    "solver": "{} solver",
    "pilot_slots": "{} pilot slots",
    "pilot_layout": "{} pilots",
    "turbo_rounds": "{} turbo rounds",
}
_TITLE_KEYS = [
    "channel",
    "receiver",
    "antennas",
    "modulation",
    "mcs",
    "code_rate",
    "payload_bits",
    "detector",
    "csi",
]
_UNSAID = [("receiver", "optimal"), ("antennas", 1), ("csi", "perfect")]


def phrase(key: str, value: object) -> str:
    if key == "scheme":
        return SCHEMES[str(value)]._title
    if (key, value) == ("mcs", "best"):
        return "best MCS"
    if key == "modulation":
        return "π/2-BPSK" if value == PI2_BPSK else str(value).upper()
    if key == "channel" and value in standard_tables():
        return "Rayleigh" if value == "rayleigh" else str(value).upper().replace("_", "-")
    template = _PHRASES.get(key, key + " = {}")
    return template.format(_shorten(format_value(value)))


def format_value(value: object, digits: int = 5, separator: str = ", ") -> str:
    """A setting's value as text, with so many significant digits in each number."""
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{separator.join(format_value(item, digits, separator) for item in value)}]"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _shorten(text: str) -> str:
    """Cut out the middle of a long text, since files and names tend to differ at either end."""
    half = VALUE_LETTERS // 2
    return text if len(text) <= VALUE_LETTERS else f"{text[: half - 1]}…{text[-half:]}"


def _number_duplicates(labels: list[str]) -> list[str]:
    counts = Counter(labels)
    return [
        f"{label} ({labels[: index + 1].count(label)})" if counts[label] > 1 else label
        for index, label in enumerate(labels)
    ]


def curve_labels(settings: Sequence[Settings]) -> list[str]:
    swept = swept_settings(settings)
    swept.pop("scheme", None)
    labels = []
    for index, of_curve in enumerate(settings):
        phrases = [
            phrase(key, values[index])
            for key, values in swept.items()
            if key in of_curve and values[index] != "rect"  # the paper's pulse goes without saying
        ]
        if "mcs" in swept and "code_rate" in of_curve and "code_rate" not in swept:
            phrases.append(phrase("code_rate", of_curve["code_rate"]))  # it stands in for an MCS
        always = SCHEMES[of_curve["scheme"]]._keys_in_label(of_curve)
        phrases += [phrase(key, of_curve[key]) for key in always if key in of_curve.keys() - swept]
        labels.append(", ".join([phrase("scheme", of_curve["scheme"]), *phrases]))
    return _number_duplicates(labels)


def _title_phrase(key: str, value: object) -> str:
    """A setting's phrase in a title, where a value for each user is given by its range."""
    if isinstance(value, list):
        return phrase(key, f"{min(value):g} to {max(value):g}")
    return phrase(key, value)


def shared_phrases(settings: Sequence[Settings]) -> list[str]:
    first = settings[0]
    motion = "speed_kmh" if "speed_kmh" in first else "nu_max"
    phrases = []
    for key in ("Q", motion, *_TITLE_KEYS):
        values = {brief_value(of_curve.get(key)) for of_curve in settings}
        if len(values) == 1 and key in first and (key, first[key]) not in _UNSAID:
            phrases.append(_title_phrase(key, first[key]))
    if {of_curve.get("power_limit") for of_curve in settings} in ({"peak"}, {"amplifier"}):
        phrases.append(phrase("power_limit", first["power_limit"]))
    return phrases


def scheme_at_snr(result: xr.Dataset) -> str:
    """The title for a result at one SNR."""
    return f"{phrase('scheme', result.attrs['scheme'])}, SNR {float(result.snr_db):g} dB"


def _title_lines(phrases: Sequence[str]) -> list[str]:
    """The phrases joined into lines of a title, which never break within a phrase."""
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
