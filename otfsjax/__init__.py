"""Spectral efficiency and error rates of OTFS multiple access, by Monte Carlo on JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from otfsjax._base.grid import Grid
from otfsjax._channel.paths import Paths
from otfsjax._channel.profiles import Profile
from otfsjax._readers.draws import read_paths
from otfsjax._readers.profile import read_profile
from otfsjax._schemes import (
    AFDM,
    CPOTFS,
    IDDMA,
    ITFMA,
    OFDM,
    OFDMA,
    OTFS,
    Basis,
    Custom,
    DelayGuard,
    DFTsOFDM,
    DopplerGuard,
    Zak,
)
from otfsjax._version import __version__

if TYPE_CHECKING:
    from otfsjax import phy
    from otfsjax._coding.transport_block import TransportBlock
    from otfsjax._efficiency.functions import spectral_efficiency
    from otfsjax._results.files import load, save
    from otfsjax._results.plot_curves import plot_cdf, plot_sum_se
    from otfsjax._results.plot_design import plot_convergence, plot_ranking
    from otfsjax._results.plot_errors import plot_error_rates
    from otfsjax._results.plot_maps import plot_allocation, plot_channel, plot_interference
    from otfsjax._results.plot_peaks import plot_papr
    from otfsjax._scenario.draws import draw_paths
    from otfsjax._tasks.errors.run import error_rates
    from otfsjax._tasks.optimize.run import optimize
    from otfsjax._tasks.papr.run import papr
    from otfsjax._tasks.rank.run import rank
    from otfsjax._tasks.simulate.run import simulate
    from otfsjax._uplink.functions import effective_channel, propagate, time_signal

# These load JAX, xarray or matplotlib, so they are imported on first use: --help stays quick.
_LAZY = {
    "TransportBlock": "_coding.transport_block",
    "draw_paths": "_scenario.draws",
    "effective_channel": "_uplink.functions",
    "error_rates": "_tasks.errors.run",
    "load": "_results.files",
    "optimize": "_tasks.optimize.run",
    "papr": "_tasks.papr.run",
    "plot_allocation": "_results.plot_maps",
    "plot_cdf": "_results.plot_curves",
    "plot_channel": "_results.plot_maps",
    "plot_convergence": "_results.plot_design",
    "plot_error_rates": "_results.plot_errors",
    "plot_interference": "_results.plot_maps",
    "plot_papr": "_results.plot_peaks",
    "plot_ranking": "_results.plot_design",
    "plot_sum_se": "_results.plot_curves",
    "propagate": "_uplink.functions",
    "rank": "_tasks.rank.run",
    "save": "_results.files",
    "simulate": "_tasks.simulate.run",
    "spectral_efficiency": "_efficiency.functions",
    "time_signal": "_uplink.functions",
}

__all__ = [
    "AFDM",
    "CPOTFS",
    "IDDMA",
    "ITFMA",
    "OFDM",
    "OFDMA",
    "OTFS",
    "Basis",
    "Custom",
    "DFTsOFDM",
    "DelayGuard",
    "DopplerGuard",
    "Grid",
    "Paths",
    "Profile",
    "TransportBlock",
    "Zak",
    "__version__",
    "draw_paths",
    "effective_channel",
    "error_rates",
    "load",
    "optimize",
    "papr",
    "phy",
    "plot_allocation",
    "plot_cdf",
    "plot_channel",
    "plot_convergence",
    "plot_error_rates",
    "plot_interference",
    "plot_papr",
    "plot_ranking",
    "plot_sum_se",
    "propagate",
    "rank",
    "read_paths",
    "read_profile",
    "save",
    "simulate",
    "spectral_efficiency",
    "time_signal",
]


def __getattr__(name: str) -> Any:
    if name == "phy":
        return import_module("otfsjax.phy")
    if name not in _LAZY:
        raise AttributeError(f"module 'otfsjax' has no attribute {name!r}")
    return getattr(import_module(f"otfsjax.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
