"""The settings of the detector and its solver. Imports no JAX."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from otfsjax._base.checks import choice, choice_or_function, name_of, whole_number
from otfsjax._base.settings import Group, Setting
from otfsjax._efficiency.floor import SMALLER
from otfsjax._receiver.detectors.registry import DETECTORS, Needs
from otfsjax._scenario.size import Size
from otfsjax._transmitter.modulation import MODULATION

MOST_EXACT_SYMBOLS = 2048
MOST_TURBO_ROUNDS = 100


@dataclass(frozen=True, kw_only=True)
class Detection(Group):
    """Error rates (task=errors, or a ranking by throughput or required_snr)"""

    modulation: Setting[str, str] = MODULATION
    detector: Setting[str | Callable[..., Any], str | Callable[..., Any]] = Setting(
        "lmmse",
        choice_or_function(DETECTORS),
        f"{', '.join(DETECTORS)}, or in Python your function; one_tap is for OFDM(A), DFT-s-OFDM "
        "and CP-OTFS",
    )
    solver: Setting[str, str] = Setting(
        "auto",
        choice(["auto", "exact", "fast"]),
        "exact; fast, which iterates and reaches large grids; or auto, which is exact up to "
        f"{MOST_EXACT_SYMBOLS} received symbols a user, antennas counted",
    )
    turbo_rounds: Setting[int, int] = Setting(
        0,
        partial(whole_number, least=0, most=MOST_TURBO_ROUNDS),
        "further rounds of cancelling the other users, estimating, detecting and decoding, each "
        "from the last one's soft symbols. A block whose CRC holds takes no more",
    )
    target_errors: Setting[int, int | None] = Setting(
        None,
        whole_number,
        "stop each SNR once this many frames held an error: with a code, a wrong block",
    )

    @property
    def detector_name(self) -> str:
        return name_of(self.detector)

    @property
    def needs(self) -> Needs:
        return DETECTORS[self.detector][1] if isinstance(self.detector, str) else Needs()

    @property
    def can_be_fast(self) -> bool:
        return self.needs.uses != "whiten"

    @property
    def ignores_modulation(self) -> bool:
        """Whether one receiver serves all modulations. A fast solve's tolerance heeds them."""
        return self.needs.is_linear and (self.needs.uses == "one_tap" or self.solver == "exact")

    @property
    def has_dense_rounds(self) -> bool:
        """Whether turbo rounds build matrices. One tap would read only their diagonal."""
        return self.turbo_rounds > 0 and self.solver == "exact" and self.needs.uses != "one_tap"

    def with_definite_solver(self, size: Size) -> Self:
        if self.solver != "auto":
            return self
        is_large = size.channel.antennas * size.symbols > MOST_EXACT_SYMBOLS
        return replace(self, solver="fast" if is_large and self.can_be_fast else "exact")

    def describe(self, size: Size) -> str:
        """Name a job of this size, for a refusal or a warning."""
        return f"{size.description} with detector={self.detector_name} and solver={self.solver}"

    @property
    def fast_settings(self) -> str:
        return "solver=fast" if self.can_be_fast else "detector=oamp with solver=fast"

    @property
    def memory_remedy(self) -> str:
        return SMALLER if self.solver == "fast" else f"use {self.fast_settings}, {SMALLER}"
