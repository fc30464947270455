"""Schemes given by the TF patterns of their symbols, which only the dense solver can serve."""

import hashlib
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from otfsjax._base.checks import SettingError, real_number, refusal, text, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._base.types import Inputs
from otfsjax._readers.arrays import read_array
from otfsjax._schemes.base import DD, USERS, Scheme, padded

ORTHONORMAL_WITHIN = 1e-6  # lets patterns through that were built in single precision
STEEPEST_SLOPE = 2**20


class Waveform(Scheme):
    """It has no map over the grid. Its ``_owner`` has a row for each user's symbols."""

    _domain = DD
    _has_map = False

    @abstractmethod
    def _counts(self, grid: Grid) -> list[int]:
        """How many symbols each user has."""

    def _owner(self, grid: Grid) -> np.ndarray:
        counts = np.array(self._counts(grid))[:, None]
        return np.where(np.arange(counts.max()) < counts, np.arange(self.Q)[:, None], -1)

    def _maps(self, grid: Grid) -> dict[str, np.ndarray]:
        raise SettingError(f"scheme={self.name} has no map of cells. Use plot_channel.")


@dataclass(frozen=True)
class AFDM(Waveform):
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

    def _check(self, grid: Grid) -> None:
        if (chirps := grid.M * grid.N) < self.Q:
            raise refusal("Q", self.Q, f"the grid has only {chirps} chirps. Lower Q.")
        if self.slope * chirps % 2:
            reason = (
                f"slope M N must be even for the frame's prefix to fit, and M N = {chirps}. Use "
                "an even slope, M or N."
            )
            raise refusal("scheme.slope", self.slope, reason)

    def _counts(self, grid: Grid) -> list[int]:
        return [grid.M * grid.N // self.Q] * self.Q

    def _symbols(self, grid: Grid, user: int) -> np.ndarray:
        L = grid.M * grid.N
        t, chirps = np.arange(L)[:, None], -(-user * L // self.Q) + np.arange(L // self.Q)
        halves = (self.slope * (t * t % (2 * L)) + 2 * chirps * t) % (2 * L)
        samples = np.exp(2j * np.pi * (halves / (2 * L) + self.c2 * chirps**2 % 1)) / np.sqrt(L)
        return np.fft.fft(samples.reshape(grid.N, grid.M, -1), axis=1, norm="ortho")

    def _symbol_bins(self, grid: Grid, user: int) -> tuple[np.ndarray, np.ndarray]:
        chirps = np.arange(grid.M * grid.N // self.Q)
        return 0 * chirps, chirps

    def _slot_power(self, grid: Grid) -> np.ndarray:
        return np.ones((self.Q, grid.N))


def _orthonormal(key: str, patterns: Any) -> tuple[np.ndarray, ...]:
    try:
        users = [np.array(pattern, complex) for pattern in patterns]
    except (TypeError, ValueError):
        users = []
    if not users or any(
        u.ndim != 3 or u.shape[:2] != users[0].shape[:2] or not u.size for u in users
    ):
        shapes = ", ".join(dict.fromkeys(str(u.shape) for u in users)) or "no arrays"
        raise SettingError(f"{key}: it holds {shapes}. Give one array of (N, M, d) for each user.")
    for user, pattern in enumerate(users):
        # An array of all users pads those with fewer symbols with zeros.
        pattern = users[user] = pattern[
            ..., : 1 + np.flatnonzero(pattern.any((0, 1))).max(initial=0)
        ]
        columns = pattern.reshape(-1, pattern.shape[-1])
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(
                abs(columns.conj().T @ columns - np.eye(columns.shape[1])), nan=np.inf
            )
        if errors.max() > ORTHONORMAL_WITHIN:
            i, j = np.unravel_index(errors.argmax(), errors.shape)
            fault = (
                f"symbol {i} misses an energy of 1" if i == j else f"symbols {i} and {j} overlap"
            )
            raise SettingError(
                f"{key}: user {user}'s patterns are not orthonormal: {fault} by "
                f"{errors.max():.3g}. "
                "Normalise them, for example with numpy.linalg.qr."
            )
        pattern.flags.writeable = False
    return tuple(users)


@dataclass(frozen=True, eq=False, repr=False)
class Basis(Waveform):
    r"""Your own waveform: for each user, an (N, M, d) array of its symbols' TF patterns.

    User :math:`q` sends :math:`X = U_q x_q`, and its receiver keeps :math:`U_q^H Y`. A user's
    patterns must be orthonormal; those of different users need not be orthogonal. The solver is
    dense, so the size is limited by memory.

    >>> cells = np.eye(8).reshape(2, 4, 8)  # N=2, M=4: one symbol for each cell
    >>> oj.Basis([cells[..., :5], cells[..., 5:]])
    Basis(Q=2, N=2, M=4)
    """

    patterns: Setting[Any, tuple[np.ndarray, ...]] = Setting(
        ..., _orthonormal, "each user's TF patterns, (N, M, d)", key="", stored=False
    )
    _: KW_ONLY
    file: Setting[str, str | None] = Setting(
        None, text, "for basis: .npz or .mat with patterns, (Q, N, M, d)", key="scheme.file"
    )

    name = "basis"
    _title = "Basis"

    @cached_property
    def _digest(self) -> str:
        contents = (repr(pattern.shape).encode() + pattern.tobytes() for pattern in self.patterns)
        return hashlib.sha256(b"".join(contents)).hexdigest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Basis) and self._digest == other._digest

    def __repr__(self) -> str:
        return "Basis(Q={}, N={}, M={})".format(self.Q, *self.patterns[0].shape)

    @property
    def Q(self) -> int:
        """The number of users."""
        return len(self.patterns)

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        if (file := keys.get("file")) is None:
            raise SettingError(
                "scheme=basis needs scheme.file, with an array patterns of (Q, N, M, d)."
            )
        patterns = read_array("scheme.file", str(file), "patterns")
        if patterns.ndim == 3 and patterns.shape[1:] == (grid.N, grid.M):
            patterns = patterns[..., None]  # MATLAB drops a last axis of length 1
        scheme = cls(patterns, file=str(file))
        if Q is not None and scheme.Q != Q:
            raise refusal("Q", Q, f"the basis has {scheme.Q} users. Leave Q out.")
        return scheme

    @classmethod
    def _family(cls, Q: int, grid: Grid) -> list[Self]:
        return []

    def _keys(self, grid: Grid) -> dict[str, Any]:
        return super()._keys(grid) | {"patterns_sha256": self._digest}

    def _arrays(self) -> Inputs:
        whole, axes = padded(list(self.patterns)), ("basis_user", "row", "column", "symbol")
        return {"patterns_real": (axes, whole.real), "patterns_imag": (axes, whole.imag)}

    def _check(self, grid: Grid) -> None:
        if (shape := self.patterns[0].shape[:2]) != (grid.N, grid.M):
            raise SettingError(
                f"scheme=basis: its patterns are {shape[0]} x {shape[1]}, but the grid needs "
                f"N x M = {grid.N} x {grid.M}. Mend them, or set N={shape[0]} M={shape[1]}."
            )

    def _counts(self, grid: Grid) -> list[int]:
        return [pattern.shape[-1] for pattern in self.patterns]

    def _symbols(self, grid: Grid, user: int) -> np.ndarray:
        return self.patterns[user]

    def _symbol_bins(self, grid: Grid, user: int) -> None:
        return None

    def _slot_power(self, grid: Grid) -> np.ndarray:
        energy = np.array([(abs(pattern) ** 2).sum((1, 2)) for pattern in self.patterns])
        return energy / energy.mean(1, keepdims=True)
