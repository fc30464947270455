"""A job's sizes, read from its options before anything is built. Imports no JAX."""

import warnings
from typing import NamedTuple

import numpy as np

from otfsjax._base.grid import Grid
from otfsjax._base.settings import pick_group
from otfsjax._base.types import Options
from otfsjax._engine.floors import Demand, check_floor
from otfsjax._engine.machine import Machine
from otfsjax._scenario.budget import BitEnergy, LinkBudget
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import Channel, GivenDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.base import Scheme, check_scheme
from otfsjax._schemes.guards import variant_count, widest
from otfsjax._uplink.uplink import Uplink

COMPLEX_BYTES = 16


def _channel(grid: Grid, Q: int, given: Options) -> Channel:
    if "paths" in given:
        given["paths"] = GivenDraws.of(given["paths"])  # so that a file is read only once
        return given["paths"]
    fading = pick_group(Fading, given)
    with warnings.catch_warnings(action="ignore"):  # the job will warn
        fading.check(grid, Q if np.size(fading.doppler_limit) > 1 else 1)  # Q may be millions
    return fading


def complex_bytes(precision: str) -> int:
    return 2 * np.dtype(precision).itemsize


def describe_size(uplink: Uplink) -> str:
    scheme, grid, _ = uplink
    return f"M={grid.M}, N={grid.N}, Q={scheme.Q}: scheme={scheme.name}"


class Size(NamedTuple):
    uplink: Uplink  # with G=best, that of no guard
    variants: int
    channel: Channel
    snrs: int
    machine: Machine

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, given: Options) -> "Size":
        check_scheme(scheme, grid)
        budget = pick_group(LinkBudget, given)
        levels = (pick_group(BitEnergy, given).eb_n0_db, budget.tx_power_dbm, budget.snr_db)
        return cls(
            Uplink(widest(scheme), grid, budget.pulse),
            variant_count(scheme, grid),
            _channel(grid, scheme.Q, given),
            np.size(next(values for values in levels if values is not None)),
            pick_group(Machine, given),
        )

    @classmethod
    def of_scenario(cls, scenario: Scenario) -> "Size":
        scheme, grid, pulse = scenario.uplink
        uplink, variants = Uplink(widest(scheme), grid, pulse), variant_count(scheme, grid)
        return cls(
            uplink, variants, scenario.channel, len(scenario.budget.snr_db), scenario.machine
        )

    @property
    def users(self) -> int:
        return self.uplink.scheme.Q

    @property
    def cells(self) -> int:
        return self.uplink.grid.M * self.uplink.grid.N

    @property
    def symbols(self) -> int:
        """The most symbols that any user has."""
        return self.uplink.scheme._most_symbols(self.uplink.grid)

    @property
    def number_bytes(self) -> int:
        """The bytes of a complex number in a draw."""
        return complex_bytes(self.machine.precision)

    @property
    def description(self) -> str:
        return describe_size(self.uplink)


def check_kept_draws(size: Size, given: Options) -> None:
    """Refuse more draws than memory can keep for pairing, unless a target may end the run."""
    if given.keys() & {"target_stderr", "target_errors", "paths"}:
        return
    draws = pick_group(Sampling, given).draws
    job = f"draws={draws}: keeping them for Q={size.users} at {size.snrs} SNR(s)"
    check_floor(
        Demand(job, "take fewer draws.", 8 * draws * size.users * size.snrs, 0), size.machine
    )
