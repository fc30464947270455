"""OTFS and OFDM: one user on the whole grid."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

from otfsjax._base.checks import refusal
from otfsjax._base.grid import Grid
from otfsjax._schemes.base import Scheme
from otfsjax._schemes.iddma import IDDMA
from otfsjax._schemes.ofdma import OFDMA


class OneUser(Scheme):
    """A multiple-access scheme with Q fixed at 1, under the waveform's own name."""

    _for_several: ClassVar[str]  # the scheme that shares this waveform among users

    @property
    def _label(self) -> str:
        return self.name

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        if Q not in (None, 1):
            reason = (
                f"scheme={cls.name} has one user. Give Q=1, or use scheme={cls._for_several} "
                "for several."
            )
            raise refusal("Q", Q, reason)
        return cls(**keys)

    @classmethod
    def _family(cls, Q: int, grid: Grid) -> list[Self]:
        return [cls._from_keys(Q, grid)]

    def _describe_inputs(self) -> list[str]:
        return [f"{self._title}: one user on the whole grid"]


@dataclass(frozen=True)
class OTFS(OneUser, IDDMA):
    """One user with a symbol on every DD cell. It gives the numbers of ``IDDMA(1, 1)``.

    >>> oj.OTFS().Q
    1
    """

    g1: ClassVar[int] = 1  # type: ignore[misc]
    g2: ClassVar[int] = 1  # type: ignore[misc]

    name = "otfs"
    _title = "OTFS"
    _for_several = IDDMA.name
    _fixed_settings = ("g1", "g2")


@dataclass(frozen=True)
class OFDM(OneUser, OFDMA):
    """One user with a symbol on every TF cell. It gives the numbers of ``OFDMA(1, cp)``.

    Every slot has a prefix of ``cp`` seconds, by default 144/2048 of a slot, which is charged.

    >>> oj.OFDM(cp=4.7e-6)
    OFDM(cp=4.7e-06)
    """

    Q: ClassVar[int] = 1  # type: ignore[misc]

    name = "ofdm"
    _title = "OFDM"
    _for_several = OFDMA.name
    _fixed_settings = ("Q",)
