"""Affine frequency division multiplexing."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Float

from otfsjax._base.checks import real_number, refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._channel.paths import Reach
from otfsjax._schemes.base import USERS
from otfsjax._schemes.patterns import Chirps, TFScheme
from otfsjax._schemes.pilots import PilotLayout, TakesPilots

STEEPEST_SLOPE = 2**20


@dataclass(frozen=True)
class AFDM(TFScheme, TakesPilots):
    r"""Affine frequency division multiplexing (Bemani, Ksairi and Kountouris): bands of chirps.

    With :math:`L = MN`, chirp :math:`j` has the samples :math:`e(\mathrm{slope} \cdot t^2 / 2L +
    jt/L + c_2 j^2) / \sqrt{L}`, which are cut into N slots. Each of ``Q`` users owns L // Q
    adjacent chirps. ``slope`` is a whole number with slope L even: usually 2k + 1, for Doppler
    shifts of up to k bins.

    >>> oj.AFDM(Q=4)
    AFDM(Q=4, slope=3, c2=0.0)
    """

    Q: Setting[int, int] = USERS
    slope: Setting[int, int] = Setting(
        3,
        partial(whole_number, least=-STEEPEST_SLOPE, most=STEEPEST_SLOPE),
        "AFDM's chirp rate: 2k+1 suits Doppler shifts of up to k bins",
        key="scheme.slope",
    )
    c2: Setting[float, float] = Setting(
        0.0, real_number, "AFDM's second chirp rate", key="scheme.c2"
    )

    name = "afdm"
    _title = "AFDM"
    _guard_unit = "chirps"

    def _check(self, grid: Grid) -> None:
        chirps = grid.M * grid.N
        if chirps < self.Q:
            raise refusal("Q", self.Q, f"the grid has only {chirps} chirps. Lower Q.")
        if self.slope * chirps % 2:
            reason = (
                f"slope M N must be even for the frame's prefix to fit, and M N = {chirps}. Use "
                "an even slope, M or N."
            )
            raise refusal("scheme.slope", self.slope, reason)

    def _most_symbols(self, grid: Grid) -> int:
        return grid.M * grid.N // self.Q

    def _symbol_power(self, grid: Grid, user: int) -> Float[np.ndarray, " symbols"]:
        return np.ones(self._most_symbols(grid))  # without building the chirps

    def _patterns(self, grid: Grid, user: int) -> Chirps:
        L = grid.M * grid.N
        t = np.arange(L).reshape(grid.N, grid.M)
        half_turns = self.slope * (t * t % (2 * L)) % (2 * L)  # in whole numbers, so exact
        tones = math.ceil(user * L / self.Q) + np.arange(self._most_symbols(grid))
        phases = np.exp(2j * np.pi * (self.c2 * tones**2 % 1))
        return Chirps(np.exp(1j * np.pi * half_turns / L), tones, phases)

    @property
    def _has_dd_pilot(self) -> bool:
        return True

    def _pilot_layout(self, grid: Grid, user: int) -> PilotLayout:
        chirps = np.arange(self._most_symbols(grid))
        return PilotLayout(rows=np.zeros_like(chirps), columns=chirps)

    def _spread(self, grid: Grid, reach: Reach) -> tuple[int, int, int]:
        """The delay bins and the Doppler bins that the channel reaches, and the chirps that makes.

        A delay bin moves a chirp by ``slope`` places, so a guard for a DD grid is short.
        """
        delay_bins = math.ceil(round(reach.delay * grid.M * grid.delta_f, 9))
        doppler_bins = math.ceil(round(reach.doppler * grid.N / grid.delta_f, 9))
        return delay_bins, doppler_bins, abs(self.slope) * delay_bins + 2 * doppler_bins

    def _needed_guard(self, grid: Grid, reach: Reach) -> int | None:
        _, _, needed = self._spread(grid, reach)
        return needed if needed < self._most_symbols(grid) // 2 else None

    def _guard_warning(self, grid: Grid, guard: int, reach: Reach) -> str | None:
        delay_bins, doppler_bins, needed = self._spread(grid, reach)
        if guard >= needed:
            return None
        fits = self._needed_guard(grid, reach) is not None
        remedy = "Use it" if fits else "No guard that fits a user is enough: use a larger grid"
        return (
            f"pilot.guard={guard}: for AFDM it counts chirps, and this channel "
            f"carries data across it into the pilot. pilot.guard={needed} covers {delay_bins} "
            f"delay bin(s) at slope={self.slope}, and {doppler_bins} Doppler bin(s) each way. "
            f"{remedy}."
        )
