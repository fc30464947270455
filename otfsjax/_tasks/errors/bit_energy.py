"""Between the SNR and Eb/N0: all energy sent, pilots and prefixes too, for each data bit."""

import warnings

import numpy as np

from otfsjax._base.checks import refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import pick_group, without
from otfsjax._base.types import Options
from otfsjax._coding.mcs import Mcs
from otfsjax._link.coding import Coding, message_sizes
from otfsjax._link.parts import Parts
from otfsjax._link.spec import LinkSpec
from otfsjax._scenario.budget import WIDEST_DB, BitEnergy
from otfsjax._schemes.base import Scheme, check_scheme
from otfsjax._schemes.guards import variant_count

DECIMALS = 12  # so that rounding never turns an SNR of 0 dB into 1e-16


def eb_n0_over_snr_db(sender: LinkSpec, mcs: Mcs | None) -> float:
    """Eb/N0 less the SNR, once it has backed off. With an ``mcs`` only messages' bits count."""
    frame = sender.parts.put_pilots(sender.widest_frame)
    if mcs is None:
        data_bits = sender.bits * int(frame.is_data.sum())
    else:
        data_bits = int(message_sizes(frame, mcs).sum())
    energies = frame.amplitude**2 + np.abs(frame.pilots) ** 2
    if sender.operating:  # the distortion is sent too
        energies = energies / sender.operating.linear_share[:, None]
    energy = (1 + sender.scenario.uplink.prefix) * energies.sum()
    return float(10 * np.log10(energy / data_bits))


def _offset_db(scheme: Scheme, grid: Grid, parts: Parts, given: Options) -> float:
    check_scheme(scheme, grid)
    if variant_count(scheme, grid) > 1:
        reason = (
            "the SNR that it stands for depends on the guard, which scheme.G=best chooses by the "
            "SNR. Give scheme.G a number, or use snr_db."
        )
        raise refusal("eb_n0_db", given["eb_n0_db"], reason)
    if pick_group(Coding, given).mcs == "best":
        reason = (
            "the SNR that it stands for depends on the MCS, which mcs=best chooses by the SNR. "
            "Give mcs a number, or use snr_db."
        )
        raise refusal("eb_n0_db", given["eb_n0_db"], reason)
    at_any_snr = without(given, "eb_n0_db") | {"snr_db": -WIDEST_DB}
    with warnings.catch_warnings(action="ignore"):  # the job will warn
        spec = LinkSpec.from_options(scheme, grid, at_any_snr, parts)
    mcs, (bits,) = next(iter(spec.choices), None), spec.modulations
    return eb_n0_over_snr_db(spec.back_off(bits), mcs)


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
