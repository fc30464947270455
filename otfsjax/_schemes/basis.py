"""A scheme made of given patterns."""

import hashlib
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Complex

from otfsjax._base.checks import SettingError, refusal, text
from otfsjax._base.grid import Grid
from otfsjax._base.padding import stack_padded
from otfsjax._base.settings import Setting
from otfsjax._base.types import Inputs, Settings
from otfsjax._readers.arrays import read_array
from otfsjax._schemes.patterns import Explicit, TFScheme

ORTHONORMAL_WITHIN = 1e-6  # lets patterns through that were built in single precision


Grids = Complex[np.ndarray, "N M symbols"]


def _split_by_user(key: str, patterns: Any) -> list[Grids]:
    try:
        users = [np.array(grids, complex) for grids in patterns]
    except (TypeError, ValueError):
        users = []
    are_grids = all(grids.ndim == 3 and grids.size for grids in users)
    if not are_grids or len({grids.shape[:2] for grids in users}) != 1:
        shapes = ", ".join(dict.fromkeys(str(grids.shape) for grids in users)) or "no arrays"
        raise SettingError(f"{key}: it holds {shapes}. Give one array of (N, M, d) for each user.")
    return users


def _without_padding(grids: Grids) -> Complex[np.ndarray, "N M fewer"]:
    """One user's patterns, without the zeros that pad them in an array of all users."""
    last = np.flatnonzero(grids.any((0, 1))).max(initial=0)
    return grids[..., : last + 1]


def _check_orthonormal(key: str, user: int, grids: Grids) -> None:
    columns = grids.reshape(-1, grids.shape[-1])
    with np.errstate(all="ignore"):
        errors = abs(columns.conj().T @ columns - np.eye(columns.shape[1]))
        errors = np.nan_to_num(errors, nan=np.inf)
    if errors.max() > ORTHONORMAL_WITHIN:
        i, j = np.unravel_index(errors.argmax(), errors.shape)
        fault = f"symbol {i} misses an energy of 1" if i == j else f"symbols {i} and {j} overlap"
        raise SettingError(
            f"{key}: user {user}'s patterns are not orthonormal: {fault} by {errors.max():.3g}. "
            "Normalise them, for example with numpy.linalg.qr."
        )


def _check_patterns(key: str, patterns: Any) -> tuple[Grids, ...]:
    users = tuple(_without_padding(grids) for grids in _split_by_user(key, patterns))
    for user, grids in enumerate(users):
        _check_orthonormal(key, user, grids)
        grids.flags.writeable = False
    return users


@dataclass(frozen=True, eq=False, repr=False)
class Basis(TFScheme):
    r"""Your own waveform: for each user, an (N, M, d) array of its symbols' TF patterns.

    User :math:`q` sends :math:`X = U_q x_q`, and its receiver keeps :math:`U_q^H Y`. A user's
    patterns must be orthonormal; those of different users need not be orthogonal. Its matrices are
    dense, so the size is limited by memory.

    >>> cells = np.eye(8).reshape(2, 4, 8)  # N=2, M=4: one symbol for each cell
    >>> oj.Basis([cells[..., :5], cells[..., 5:]])
    Basis(Q=2, N=2, M=4)
    """

    patterns: Setting[Any, tuple[Grids, ...]] = Setting(
        ..., _check_patterns, "each user's TF patterns, (N, M, d)", key="", stored=False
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

    def _keys(self, grid: Grid) -> Settings:
        return super()._keys(grid) | {"patterns_sha256": self._digest}

    def _inputs(self) -> Inputs:
        whole = stack_padded(self.patterns)
        axes = ("basis_user", "row", "column", "symbol")
        return {"patterns_real": (axes, whole.real), "patterns_imag": (axes, whole.imag)}

    def _check(self, grid: Grid) -> None:
        if (shape := self.patterns[0].shape[:2]) != (grid.N, grid.M):
            raise SettingError(
                f"scheme=basis: its patterns are {shape[0]} x {shape[1]}, but the grid needs "
                f"N x M = {grid.N} x {grid.M}. Mend them, or set N={shape[0]} M={shape[1]}."
            )

    def _patterns(self, grid: Grid, user: int) -> Explicit:
        return Explicit(self.patterns[user])
