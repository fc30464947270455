"""What a column's header says: its quantity, its unit, and any word that is not understood."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

Unit = int | str  # what a unit's name means: a power of ten, or a scale such as "dB"


def _each(names: str, value: Unit) -> dict[str, Unit]:
    return dict.fromkeys(names.split(), value)


def words_of(text: str) -> list[str]:
    """Lower-case words, numbers and signs. ``PathDelays`` and ``delay_ns`` are two words each."""
    text = re.sub(r"(?i)\b(d)(b[mwc]?)\b|(?<=[a-z_])(dB[mWc]?|mW|kHz)\b", r" \g<0> ", text)
    pieces = (
        piece if piece.lower() in _UNITS else re.sub(r"(?<=[a-z])(?=[A-Z])", " ", piece)
        for piece in re.split(r"([\s_()\[\]{}]+)", text)
    )
    text = re.sub(r"(delay|power)(?!s\b|s_)", r" \1 ", "".join(pieces).lower())
    text = text.replace("phaseshift", "phase shift").replace("lineofsight", "line of sight")
    text = re.sub(r"(nano|micro|milli|pico)[ -]", r"\1", text)
    return re.findall(r"10\^-?\d{1,2}|\d[\d.]*(?:e[+-]?\d{1,2})?|[^\W\d_]+|[%^*+=<>×°/]", text)


class Quantity(NamedTuple):
    name: str
    words: frozenset[str]
    units: dict[str, Unit]
    example: str

    @property
    def usual(self) -> str:
        """The first header of the example."""
        return re.split(",| or ", self.example)[0]

    @property
    def template(self) -> str:
        """A header whose unit the user must fill in, since a guess would be pasted unchecked."""
        return f"{self.usual.rpartition('_')[0]}_UNIT"


def _quantity(name: str, words: str, units: dict[str, Unit], example: str) -> Quantity:
    return Quantity(name, frozenset(words.split()), units, example)


_SECONDS = {
    **_each("s sec secs second seconds", 0),
    **_each("ms msec millisecond milliseconds", -3),
    **_each("us \u03bcs usec \u03bcsec microsecond microseconds", -6),
    **_each("ns nsec nanosecond nanoseconds", -9),
    **_each("ps picosecond picoseconds", -12),
}
_DECIBELS = _each("db dbm dbw dbc dbr decibel decibels", "dB")
_LINEAR = _each("linear lin w mw watt watts % percent", "linear")
_HERTZ: dict[str, Unit] = {"hz": 0, "khz": 3}
_ANGLES = {**_each("deg degree degrees °", "degrees"), **_each("rad radian radians", "radians")}
_UNITS = {*_SECONDS, *_DECIBELS, *_LINEAR, *_HERTZ, *_ANGLES}

# The units of a power itself, as opposed to a ratio, each with its level in dBm.
POWER_UNITS = {"dbm": 0, "mw": 0, "dbw": 30, "w": 30, "watt": 30, "watts": 30}
PERCENT = frozenset({"%", "percent"})
YES = frozenset({"1", "1.0", "true", "yes", "y", "x"})
NO = frozenset({"", "-", "0", "0.0", "false", "no", "n"})

LOSS_WORDS = frozenset({"loss", "losses", "pathloss", "attenuation", "atten", "att", "pl"})
AMPLITUDE_WORDS = frozenset({"amplitude", "amplitudes", "magnitude", "magnitudes"})
NORMALISED_WORDS = frozenset({"normalized", "normalised", "norm"})
DELAY = _quantity("delay", "delay delays tau \u03c4 toa", _SECONDS, "delay_ns, delay_us or delay_s")
POWER = _quantity(
    "power",
    " ".join(["power powers pwr gain gains pdp", *LOSS_WORDS, *AMPLITUDE_WORDS]),
    _DECIBELS | _LINEAR,
    "power_db or power_linear",
)
RICE_FACTOR = _quantity("K-factor", "k kfactor", _DECIBELS | _LINEAR, "k_factor_db")
DOPPLER = _quantity("Doppler", "doppler dopplers nu \u03bd", _HERTZ, "doppler_hz")
PHASE = _quantity("phase", "phase phases", _ANGLES, "phase_deg or phase_rad")

INDEX_WORDS = frozenset(
    {"tap", "path", "ray", "id", "no", "nr", "number", "index", "idx", "n", "i"}
)
LINK_WORDS = frozenset(
    "rx tx ue bs user link receiver transmitter site cell sector antenna ant snapshot drop draw "  # noqa: SIM905
    "realization realisation run trial frame time timestamp position location point scenario "
    "model profile channel".split()
)
# Columns that change nothing in a profile.
IDLE_WORDS = frozenset(
    "aoa aod zoa zod angle azimuth elevation zenith theta phi phase cluster comment comments "  # noqa: SIM905
    "note notes name label description distance length bounces interactions".split()
)
_ADJUSTING_WORDS = frozenset(
    "scale scaling weight eirp shadowing normalization normalisation correction offset cfo "  # noqa: SIM905
    "advance unit units".split()
)
# Words that leave a column's meaning as it is.
_HARMLESS = NORMALISED_WORDS | frozenset(
    "path paths tap taps ray cluster multipath channel excess relative rel mean average avg in of "  # noqa: SIM905
    "the time propagation absolute abs received receive rx signal level value values unit units "
    "scale factor rice rician ricean shift frequency freq arrival scaled model lag i n l /".split()
)
# Words that make it another quantity.
_MISLEADING = frozenset(
    "spread rms std deviation variance cumulative total sum max min maximum minimum round trip "  # noqa: SIM905
    "two way noise tx transmit transmitted antenna per hz sample samples ts chips bins inverse "
    "squared sqrt log incremental differential difference delta spacing negative minus error "
    "spectrum % ^ * + = < > × x".split()
)
_POWER_OF_TEN = re.compile(r"10\^(-?\d+)|1e([+-]?\d+)|10*|0\.0*1")


class Header(NamedTuple):
    words: list[str]
    units: list[str]
    scale: Decimal  # as in "x100 ns"
    unknown: list[str]  # the words that are not understood

    @property
    def misleading(self) -> list[str]:
        return [w for w in self.unknown if w in _MISLEADING or w in _UNITS or w[0].isdigit()]


@lru_cache(maxsize=4096)
def _words(cell: str) -> tuple[str, ...]:
    return tuple(words_of(cell[:200]))


def _scale_before(words: list[str], unit_at: int) -> tuple[Decimal, list[str]]:
    """The power of ten before a unit, as in "delay x100 ns", and the words without it."""
    if unit_at < 2:
        return Decimal(1), words
    sign, number = words[unit_at - 2 : unit_at]
    factor = _POWER_OF_TEN.fullmatch(number)
    if not factor or sign == "/":  # "1/100 ns" is not "100 ns"
        return Decimal(1), words
    scale = Decimal(1).scaleb(int(factor[1])) if factor[1] else Decimal(number)
    start = unit_at - 2 if sign in ("x", "×", "*") else unit_at - 1
    return scale, words[:start] + words[unit_at:]


def header_of(cell: str, quantity: Quantity) -> Header | None:
    """What a header's cell says of the quantity, or ``None`` if it does not name it."""
    words = list(_words(cell))
    if not quantity.words.intersection(words):
        return None
    units = [word for word in words if word in quantity.units]
    scale, rest = Decimal(1), words
    # Only a unit that is a power of ten can take one more.
    if units and isinstance(quantity.units[units[0]], int):
        scale, rest = _scale_before(words, words.index(units[0]))
    known = quantity.words | quantity.units.keys() | _HARMLESS
    return Header(words, units, scale, [word for word in rest if word not in known])


def is_unit(cell: str) -> bool:
    return bool(_UNITS.intersection(_words(cell)))


def could_adjust(title: str) -> bool:
    """Whether a title sounds like a level, an offset or a unit, which matter even if constant."""
    return not (POWER.words | _DECIBELS.keys() | _ADJUSTING_WORDS).isdisjoint(_words(title))
