"""Between the SNR and Eb/N0: all energy sent, pilots and prefixes too, for each data bit."""

from dataclasses import replace

import numpy as np

from otfsjax._base.checks import each_user, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import pick_group
from otfsjax._base.types import Options
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.machine import Machine
from otfsjax._link.backoff import back_off
from otfsjax._link.coding import Coding, message_sizes
from otfsjax._link.detection import Detection
from otfsjax._link.parts import Parts
from otfsjax._link.spec import bits_of_symbol, name_modulation
from otfsjax._scenario.budget import WIDEST_DB, BitEnergy, LinkBudget
from otfsjax._schemes.base import Scheme, check_scheme
from otfsjax._schemes.guards import variant_count, widest
from otfsjax._transmitter.frame import Frame, frame_of
from otfsjax._transmitter.pilots import Pilots

DECIMALS = 12  # so that rounding never turns an SNR of 0 dB into 1e-16


def eb_n0_over_snr_db(frame: Frame, prefix: float, bits: int, mcs: Mcs | None) -> float:
    """Eb/N0 less the SNR, for a ``prefix`` in slots. With an ``mcs`` only messages' bits count."""
    if mcs is None:
        data_bits = bits * int(frame.is_data.sum())
    else:
        data_bits = int(message_sizes(frame, mcs).sum())
    energy = (1 + prefix) * (frame.amplitude**2 + np.abs(frame.pilots) ** 2).sum()
    return float(10 * np.log10(energy / data_bits))


def _offset_db(scheme: Scheme, grid: Grid, parts: Parts, given: Options) -> float:
    check_scheme(scheme, grid)
    if variant_count(scheme, grid) > 1:
        reason = (
            "the SNR that it stands for depends on the guard, which scheme.G=best chooses by the "
            "SNR. Give scheme.G a number, or use snr_db."
        )
        raise refusal("eb_n0_db", given["eb_n0_db"], reason)
    budget, pilots, coding = (
        pick_group(LinkBudget, given),
        pick_group(Pilots, given),
        pick_group(Coding, given),
    )
    if coding.mcs == "best":
        reason = (
            "the SNR that it stands for depends on the MCS, which mcs=best chooses by the SNR. "
            "Give mcs a number, or use snr_db."
        )
        raise refusal("eb_n0_db", given["eb_n0_db"], reason)
    definite = widest(scheme)
    budget = replace(budget, power_db=each_user("power_db", budget.power_db, scheme.Q))
    detection = pick_group(Detection, given)
    bits = bits_of_symbol(detection, parts)
    mcs = next(iter(coding.list_allowed(bits)), None)
    modulation = name_modulation(detection, coding, mcs.bits if mcs else bits)
    budget = back_off(budget, definite, grid, pilots, modulation, pick_group(Machine, given))
    frame = frame_of(definite, grid, pilots, budget.power_db, budget.power_limit)
    return eb_n0_over_snr_db(parts.put_pilots(frame), scheme._prefix(grid), bits, mcs)


def with_derived_snrs(scheme: Scheme, grid: Grid, parts: Parts, given: Options) -> Options:
    """The options, with the ``snr_db`` that their ``eb_n0_db`` stands for, if they have one."""
    eb_n0_db = pick_group(BitEnergy, given).eb_n0_db
    if eb_n0_db is None:
        return given
    for key in ("snr_db", "tx_power_dbm", "noise_figure_db"):
        if key in given:
            raise refusal("eb_n0_db", given["eb_n0_db"], f"give it or {key}, not both.")
    offset = _offset_db(scheme, grid, parts, given)
    snr_db = [round(value - offset, DECIMALS) for value in eb_n0_db]
    if len(set(snr_db)) < len(snr_db):
        raise refusal("eb_n0_db", list(eb_n0_db), "a value is repeated. Give each once.")
    farthest = max(snr_db, key=abs)
    if abs(farthest) > WIDEST_DB:
        reason = (
            f"it takes snr_db={farthest:g}. Give values that keep within {WIDEST_DB:g} dB of 0."
        )
        raise refusal("eb_n0_db", list(eb_n0_db), reason)
    return given | {"snr_db": snr_db}
