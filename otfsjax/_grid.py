"""The time-frequency grid."""

from dataclasses import dataclass

from otfsjax._checks import positive_number, refusal, whole_number

MOST_CELLS = 2**24


@dataclass(frozen=True)
class Grid:
    """``M`` subcarriers (delay bins), ``delta_f`` Hz apart, by ``N`` slots (Doppler bins).

    >>> Grid()
    Grid(M=36, N=18, delta_f=15000.0)
    """

    M: int = 36
    N: int = 18
    delta_f: float = 15e3

    def __post_init__(self) -> None:
        object.__setattr__(self, "M", whole_number("M", self.M))
        object.__setattr__(self, "N", whole_number("N", self.N))
        object.__setattr__(self, "delta_f", positive_number("delta_f", self.delta_f, "Hz"))
        if self.M * self.N > MOST_CELLS:
            gigabytes = 16 * self.M**2 * self.N / 1e9
            raise refusal(
                "M",
                self.M,
                f"with N={self.N} one channel takes about {gigabytes:.3g} GB of memory. "
                f"Lower M or N, so that the grid has at most {MOST_CELLS} cells.",
            )


PAPER_GRID = Grid()
