"""Zak-OTFS, which shapes its pulses in the DD domain. ``_uplink/zak/`` has its waveform."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Integer

from otfsjax._base.checks import choice, real_number, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._base.types import Settings
from otfsjax._channel.paths import Reach
from otfsjax._channel.pulses import PULSE
from otfsjax._schemes.base import Map
from otfsjax._schemes.delay_bins import DelayBins, short_guard_warning
from otfsjax._schemes.factored import FactoredScheme, factor, tiles
from otfsjax._schemes.pilots import PilotLayout, TakesPilots

FILTERS = ("sinc", "rrc", "gaussian", "gaussian_sinc")
DEFAULT_ROLLOFF = 0.25
PAIR_BYTES = 96  # for each receiver and sender, while their table is built


def _rolloff(key: str, value: object) -> float:
    rolloff = real_number(key, value)
    if not 0 < rolloff <= 1:
        remedy = "give a number above 0 and at most 1. For no roll-off, use scheme.filter=sinc."
        raise refusal(key, value, remedy)
    return rolloff


def symbol_bins(m: int, n: int) -> Integer[np.ndarray, "2 symbols"]:
    """The delay bin and the Doppler bin of each symbol, of which the latter runs fastest."""
    return np.indices((m, n)).reshape(2, -1)


@dataclass(frozen=True)
class Zak(FactoredScheme, TakesPilots):
    r"""Zak-OTFS: each of Q = g1 g2 users sends *pulsones* in its own tile of time and frequency.

    A user has :math:`m = M / g_1` delay bins and :math:`n = N / g_2` Doppler bins. With the filter
    :math:`w`, its Fourier transform :math:`W`, and :math:`t_j = j + k / m` in slots, the symbol at
    delay bin :math:`k` and Doppler bin :math:`l` rides on

    .. math:: p(t) = \sqrt{m / n} \sum_j W(t_j / n) \, e(jl / n) \, w(m (t - t_j))

    There is no prefix, and each receiver is a matched filter. :doc:`zak` has the filters.

    >>> oj.Zak(3, 2, "rrc")
    Zak(g1=3, g2=2, filter='rrc', rolloff=0.25)
    """

    g1: Setting[int, int] = factor("g1", "M")
    g2: Setting[int, int] = factor("g2", "N")
    filter: Setting[str, str] = Setting(
        "sinc", choice(FILTERS), f"Zak-OTFS's filter: {', '.join(FILTERS)}", key="scheme.filter"
    )
    rolloff: Setting[float, float | None] = Setting(
        None,
        _rolloff,
        "for filter=rrc: the share by which the frame grows in time and in band, at most 1",
        key="scheme.rolloff",
        unset=f"{DEFAULT_ROLLOFF} for rrc",
    )

    name = "zak"
    _title = "Zak-OTFS"
    _factor_names = ("g1", "g2")

    def __post_init__(self) -> None:
        if self.filter == "rrc":
            object.__setattr__(self, "rolloff", self.rolloff or DEFAULT_ROLLOFF)
        elif self.rolloff is not None:
            reason = f"scheme.filter={self.filter} has none. Leave it out, or use the filter rrc."
            raise refusal("scheme.rolloff", self.rolloff, reason)

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        shaping = {name: keys.get(name) for name in ("filter", "rolloff")}
        return replace(super()._from_keys(Q, grid, **keys), **shaping)

    @property
    def _label(self) -> str:
        if self.filter == "sinc":
            return super()._label
        shape = f"rrc {self.rolloff:g}" if self.filter == "rrc" else self.filter
        return f"{super()._label} {shape}"

    def _check_pulse(self, pulse: str) -> None:
        if pulse != PULSE.default:
            reason = "scheme=zak has no slots to shape. Leave it out, and choose a scheme.filter."
            raise refusal("pulse", pulse, reason)

    @property
    def _stretch(self) -> float:
        return self._stored_stretch({"rolloff": self.rolloff})

    @classmethod
    def _stored_stretch(cls, settings: Settings) -> float:
        return 1 + (settings.get("rolloff") or 0)

    @classmethod
    def _keys_in_label(cls, settings: Settings) -> list[str]:
        return [] if settings.get("filter", "sinc") == "sinc" else ["filter", "rolloff"]

    @property
    def _table_bytes(self) -> int:
        return PAIR_BYTES * self.Q**2

    def _bins(self, grid: Grid) -> tuple[int, int]:
        """The number of a user's delay bins, and of its Doppler bins."""
        return grid.M // self.g1, grid.N // self.g2

    def _symbol_power(self, grid: Grid, user: int) -> Float[np.ndarray, " symbols"]:
        return np.ones(self._most_symbols(grid))

    def _cells_used(self, grid: Grid, user: int) -> Bool[np.ndarray, "N M"]:
        return tiles(grid, self.g1, self.g2) == user

    def _slot_power(self, grid: Grid) -> Float[np.ndarray, "users N"]:
        is_sending = np.array([self._cells_used(grid, user).any(1) for user in range(self.Q)])
        return is_sending * float(self.g2)

    def _pictures(self, grid: Grid) -> dict[str, Map]:
        return {"tf": tiles(grid, self.g1, self.g2)}

    @property
    def _has_dd_pilot(self) -> bool:
        return True

    def _pilot_layout(self, grid: Grid, user: int) -> PilotLayout:
        delay_bins, doppler_bins = symbol_bins(*self._bins(grid))
        return PilotLayout(rows=doppler_bins, columns=delay_bins)

    def _guard_warning(self, grid: Grid, guard: int, reach: Reach) -> str | None:
        count, _ = self._bins(grid)
        bins = DelayBins(np.arange(count), count, count * grid.delta_f)
        return short_guard_warning(self._label, [bins], guard, reach.delay)
