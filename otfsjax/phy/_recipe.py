"""What is static in a `Link`, and the checks of its methods' arguments that follow from that."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Bool

from otfsjax._base.checks import SettingError, refusal, whole_number
from otfsjax._base.types import AnyArray, Options
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._coding.segmentation import Segmentation
from otfsjax._engine.arguments import check_known, check_shape, to_shape
from otfsjax._receiver.estimators.base import ChannelEstimate
from otfsjax._scenario.budget import WIDEST_DB
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.patterns import TFScheme
from otfsjax._schemes.spread import DFTsOFDM
from otfsjax._transmitter.constellation import Constellation
from otfsjax._transmitter.frame import UserSize
from otfsjax._uplink.arguments import check_room, to_paths, to_symbols
from otfsjax._uplink.functions import MOST_OVERSAMPLING
from otfsjax._uplink.time_signal import count_samples
from otfsjax._uplink.uplink import Uplink
from otfsjax.phy._running import working_precision


def check_snr(snr_db: ArrayLike) -> AnyArray:
    snr_db = to_shape("snr_db", snr_db, (), "one number, in dB", kinds="fiu")
    reason = f"give a number within {WIDEST_DB:g} dB of 0."
    check_known("snr_db", snr_db, lambda db: abs(db) <= WIDEST_DB, reason)
    return snr_db


@dataclass(frozen=True)
class Recipe:
    """Two are equal if their links have the same settings, so ``jit`` compiles once for both."""

    identity: str
    replaced: frozenset[str]  # the names of the parts that are the user's
    options: Options = field(compare=False)  # checked, and without the user's functions
    scenario: Scenario = field(compare=False)
    sent_uplink: Uplink = field(compare=False)
    blocks: tuple[Segmentation, ...] = field(compare=False)  # of each user, if there is a code
    plan_key: str = field(compare=False)
    estimates_matrix: bool = field(compare=False)
    sizes: tuple[UserSize, ...] = field(compare=False)
    message_bits: tuple[int, ...] = field(compare=False)
    backoff_db: tuple[float, ...] = field(compare=False)
    data_cells: Bool[np.ndarray, "users symbols"] = field(compare=False)  # for the EVM

    @property
    def precision(self) -> str:
        return working_precision(self.options.get("precision"))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a frame's symbols, (Q, d)."""
        return len(self.sizes), max(size.symbols for size in self.sizes)

    @property
    def data(self) -> int:
        """The most data symbols of any user."""
        return max(size.data for size in self.sizes)

    @property
    def antennas(self) -> int:
        return self.scenario.channel.antennas

    def check_tf_grid(self, name: str) -> None:
        scheme = self.scenario.scheme
        if not isinstance(scheme, TFScheme):
            raise SettingError(f"{name}: scheme={scheme.name} has no TF grid. Use to_time.")

    def check_dft(self, name: str) -> None:
        scheme = self.scenario.scheme
        if not isinstance(scheme, DFTsOFDM):
            raise SettingError(f"{name}: scheme={scheme.name} has none. Use oj.DFTsOFDM.")

    def check_oversampling(self, oversampling: int) -> int:
        uplink = self.scenario.uplink
        oversampling = whole_number("oversampling", oversampling, most=MOST_OVERSAMPLING)
        samples = len(self.sizes) * count_samples(uplink, oversampling)
        check_room(f"samples with oversampling={oversampling}", uplink, samples)
        return oversampling

    def check_symbols(self, symbols: ArrayLike) -> AnyArray:
        return to_symbols(symbols, self.scenario.uplink)

    def check_received(self, received: ArrayLike) -> AnyArray:
        Q, d = self.shape
        return to_shape("received", received, (Q, self.antennas, d), "(Q, antennas, d)")

    def check_paths(self, paths: Paths) -> Paths:
        paths = to_paths(paths, self.scenario.uplink)
        if by_antenna(paths).shape[-1] != self.antennas:
            meaning = f"(Q, P, antennas), for this link's antennas={self.antennas}"
            check_shape("paths.gain", paths.gain, (*paths.delay.shape, self.antennas), meaning)
        return paths

    def check_observed(
        self, received: ArrayLike, estimate: ChannelEstimate, snr_db: ArrayLike
    ) -> tuple[AnyArray, ChannelEstimate, AnyArray]:
        (Q, d), R, meaning = self.shape, self.antennas, "that of this link's estimate"
        if not isinstance(estimate, ChannelEstimate):
            raise refusal("estimate", type(estimate).__name__, "give what link.estimate returns.")
        gain = estimate.delay_taps.gain
        check_shape("estimate", gain, (Q, *gain.shape[-3:-1], R), meaning)
        if (estimate.matrix is not None) != self.estimates_matrix:
            raise refusal("estimate", "(given)", "it is of another kind of link. Give this link's.")
        if estimate.matrix is not None:
            check_shape("estimate", estimate.matrix, (Q, R * d, d), meaning)
        return self.check_received(received), estimate, check_snr(snr_db)

    def check_part(self, name: str, part: Any) -> Any:
        """One argument of ``replace``. A name of a ``csi`` or a ``detector`` is checked later."""
        (Q, d), grid = self.shape, self.scenario.grid
        if name in ("csi", "detector"):
            if part is None:
                raise refusal(name, part, "give a name, or your function.")
        elif part is None:
            return None
        elif name == "pilots":
            return to_shape(name, part, (Q, d), "(Q, d), as link.pilots") + 0j
        elif name == "patterns":
            self.check_tf_grid(name)
            shape = Q, grid.N, grid.M, d
            return to_shape(name, part, shape, "(Q, N, M, d), as link.patterns") + 0j
        elif name == "window":
            self.check_dft(name)
            window = to_shape(name, part, (grid.M // Q,), "(M / Q,), as link.window", kinds="fiu")
            check_known(name, window, lambda w: w > 0, "it is not positive. Give weights above 0.")
            return window + 0.0
        elif name == "constellation":
            if not isinstance(part, Constellation):
                raise refusal(name, type(part).__name__, "give phy.Constellation(points).")
        elif not callable(part):
            raise refusal(name, part, "give a JAX function, or None.")
        return part
