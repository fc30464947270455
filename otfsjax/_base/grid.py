"""The time-frequency grid."""

from dataclasses import dataclass

from otfsjax._base.checks import positive_number, refusal, whole_number
from otfsjax._base.settings import Setting

MOST_CELLS = 2**24


@dataclass(frozen=True)
class Grid:
    r"""``M`` subcarriers (delay bins), ``delta_f`` Hz apart, by ``N`` slots (Doppler bins).

    A slot lasts :math:`T = 1/\Delta f` seconds, and the band is :math:`M \Delta f` wide.

    >>> oj.Grid()
    Grid(M=36, N=18, delta_f=15000.0)
    """

    M: Setting[int, int] = Setting(36, whole_number, "subcarriers, or delay bins")
    N: Setting[int, int] = Setting(18, whole_number, "slots, or Doppler bins")
    delta_f: Setting[float, float] = Setting(15e3, positive_number, "subcarrier spacing", "Hz")

    def __post_init__(self) -> None:
        if self.M * self.N > MOST_CELLS:
            gigabytes = 16 * self.M**2 * self.N / 1e9
            raise refusal(
                "M",
                self.M,
                f"with N={self.N} one channel takes about {gigabytes:.3g} GB of memory. "
                f"Lower M or N, so that the grid has at most {MOST_CELLS} cells.",
            )


PAPER_GRID = Grid()


def check_grid(grid: Grid) -> None:
    if not isinstance(grid, Grid):
        raise refusal("grid", repr(grid), "give a Grid, such as Grid(36, 18, 15e3).")
