"""What every dataset carries: units, settings, versions and the format version."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version

import numpy as np
import xarray as xr
from jaxtyping import Bool

from otfsjax._base.checks import real_number, refusal
from otfsjax._base.types import Inputs, Settings
from otfsjax._version import __version__

FORMAT_VERSION = 1
SE_UNIT = "bit/s/Hz"
PEAK_CURVES = ("ccdf", "frame_ccdf", "psd")
CODED_CURVES = ("bler", "throughput", "decoded_ber", "residual_bler", "mean_transmissions")
REQUIRED_SNR = "required_snr_db"
OF_THE_LIMIT = ("backoff_db", "binding_limit", "evm", "amplifier_aclr_db")  # on power
ERROR_CURVES = ("ber", "ser", "bicm_se", "nmse", "mean_rounds", *CODED_CURVES)

_MEANINGS = {
    "snr_db": ("SNR", "dB"),
    "user": ("user", "1"),
    "source": ("transmitting user", "1"),
    "quantile": ("outage probability", "1"),
    "probability": ("probability", "1"),
    "sum_se": ("sum SE", SE_UNIT),
    "user_se": ("SE of each user", SE_UNIT),
    "sum_se_bias": ("bias that extrapolation may have left in the sum SE", SE_UNIT),
    "user_se_bias": ("bias that extrapolation may have left in a user's SE", SE_UNIT),
    "user_se_quantile": ("quantile of a user's SE", SE_UNIT),
    "user_se_cdf": ("SE at which the CDF reaches each probability", SE_UNIT),
    "received_power": ("power from each source in a user's cell, over the noise", "1"),
    "signal_power": ("own power in a user's cell, over the noise", "1"),
    "interference_power": ("other users' power in a user's cell, over the noise", "1"),
    "eb_n0_db": ("energy sent for each data bit, over the noise density", "dB"),
    "ber": ("bit error rate", "1"),
    "ber_upper": ("95% upper bound on the bit error rate", "1"),
    "user_ber": ("bit error rate of each user", "1"),
    "ser": ("symbol error rate", "1"),
    "bicm_se": ("sum rate of a good binary code on the soft bits", SE_UNIT),
    "nmse": ("normalised mean square error of the channel estimate", "1"),
    "mean_rounds": ("turbo rounds that a block took", "1"),
    "bler": ("block error rate", "1"),
    "bler_upper": ("95% upper bound on the block error rate", "1"),
    "user_bler": ("block error rate of each user", "1"),
    "throughput": ("sum rate of the right blocks", SE_UNIT),
    "user_throughput": ("rate of each user's right blocks", SE_UNIT),
    "decoded_ber": ("bit error rate after the decoder", "1"),
    "residual_bler": ("share of the blocks that are wrong after their last transmission", "1"),
    "residual_bler_upper": ("95% upper bound on the residual block error rate", "1"),
    "mean_transmissions": ("transmissions of a block", "1"),
    REQUIRED_SNR: ("SNR at which the target is reached", "dB"),
    "margin_db": ("limit on the required SNR, less that SNR", "dB"),
    "block_errors": ("wrong blocks", "1"),
    "block_bits": ("bits of each user's message", "1"),
    "code_rate": ("nominal rate of the code", "1"),
    "mcs": ("index of the modulation and coding scheme", "1"),
    "llr_scale": ("factor on the soft bits before the decoder", "1"),
    "bit_errors": ("wrong bits", "1"),
    "bits": ("bits sent", "1"),
    "frame_errors": ("frames that held an error", "1"),
    "frames": ("frames sent", "1"),
    "unconverged": ("frames in which an iterative solve did not converge", "1"),
    "G": ("guard size", "bins"),
    "profile_delay": ("path delay", "s"),
    "profile_power_db": ("path power", "dB"),
    "paths_gain_real": ("real part of a path's gain", "1"),
    "paths_gain_imag": ("imaginary part of a path's gain", "1"),
    "paths_delay": ("path delay", "s"),
    "paths_doppler": ("Doppler shift", "Hz"),
    "patterns_real": ("real part of the symbols' TF patterns", "1"),
    "patterns_imag": ("imaginary part of the symbols' TF patterns", "1"),
    "owner": ("user of each cell, or -1", "1"),
    "score": ("objective", SE_UNIT),
    "gap": ("gap to the leader", SE_UNIT),
    "training_score": ("objective on each step's training draws", SE_UNIT),
    "score_before": ("objective at the starting point", SE_UNIT),
    "score_after": ("objective at the returned point", SE_UNIT),
    "score_best_guard": ("objective with the best whole-bin guard", SE_UNIT),
    "gain": ("gain of the returned point over the start", SE_UNIT),
    "step": ("training step", "1"),
    "bin": ("bin of a user's band", "1"),
    "rank": ("place, 1 for the leader", "1"),
    "tied": ("whether the gap to the leader is within its noise", "1"),
    "candidate_draws": ("draws that a candidate took", "1"),
    "outage_se": ("5% outage SE of the weakest user", SE_UNIT),
    "slot_share": ("share of the slots in which a user sends", "1"),
    "power_db": ("received power before the back-off", "dB"),
    "backoff_db": ("back-off", "dB"),
    "binding_limit": ("what sets the back-off: aclr, evm, saturation or none", "1"),
    "evm": ("size of the distortion in a user's data cells, over that of its signal", "1"),
    "amplifier_aclr_db": ("output over the distortion in the worse adjacent channel", "dB"),
    "net_gain_db": ("required SNR of the reference, less that of the candidate", "dB"),
    "power_gain_db": ("back-off of the reference, less that of the candidate", "dB"),
    "snr_loss_db": ("power gain less net gain", "dB"),
    "taper": ("relative power of each bin", "1"),
    "se_before": ("SE at the starting point", SE_UNIT),
    "se_after": ("SE at the returned point", SE_UNIT),
    "level_db": ("power over a user's mean", "dB"),
    "frequency": ("frequency from the band's centre", "Hz"),
    "papr_db": ("level that a user's power exceeds in 0.1% of the samples", "dB"),
    "ccdf": ("share of the samples above each level", "1"),
    "frame_ccdf": ("share of the frames whose peak is above each level", "1"),
    "psd": ("power spectral density of all users, over their power", "1/Hz"),
    "distortion_psd": ("the part of the density that the amplifiers add", "1/Hz"),
    "aclr_db": ("power in the band over that in the worse neighbouring band", "dB"),
}
# Settings that are stored as variables too, so that a run can be repeated without its files.
TABLES = {"profile_delay": ("path",), "profile_power_db": ("path",), "owner": ("row", "column")}


def is_input(variable: object) -> bool:
    return variable in TABLES or str(variable).startswith(("paths_", "patterns_", "window_"))


def _name_units(dataset: xr.Dataset) -> None:
    for name, variable in dataset.variables.items():
        stem = str(name).removesuffix("_stderr")
        if stem in _MEANINGS:
            meaning, unit = _MEANINGS[stem]
            prefix = "" if stem == name else "standard error: "
            variable.attrs = {"long_name": prefix + meaning, "units": unit}


def _as_attribute(value: object) -> object:
    """A setting as NetCDF would read it back: a list of one becomes a number."""
    return np.squeeze(value)[()] if isinstance(value, tuple | list) else value


def describe(
    dataset: xr.Dataset, settings: Settings, facts: Mapping[str, object], arrays: Inputs
) -> xr.Dataset:
    """Add units, input ``arrays``, the ``settings`` asked for, and the ``facts`` of the run."""
    tables = {
        key: (dims, np.array(settings[key])) for key, dims in TABLES.items() if key in settings
    }
    dataset = dataset.assign({**tables, **arrays})
    _name_units(dataset)
    attributes = {key: _as_attribute(value) for key, value in settings.items() if key not in TABLES}
    dataset.attrs = {
        **attributes,
        "draws_requested": settings["draws"],
        **facts,
        "settings": json.dumps(settings),
        **provenance(),
    }
    return dataset


_installed = cache(version)  # each look-up reads the disk


def provenance() -> dict[str, str | int]:
    libraries = {f"{name}_version": _installed(name) for name in ("jax", "jaxlib", "numpy")}
    return {"otfsjax_version": __version__, **libraries, "format_version": FORMAT_VERSION}


def settings_of(dataset: xr.Dataset) -> Settings:
    return json.loads(dataset.attrs["settings"])


def require(result: xr.Dataset, variable: str) -> xr.DataArray:
    if variable not in result or result[variable].isnull().all():
        raise ValueError(
            f"result: it has no {variable}. Give one of simulate, without estimator=multilevel."
        )
    return result[variable]


def has_target(settings: Settings) -> bool:
    """Whether a job with these settings seeks a required SNR."""
    return "required_bler" in settings or "required_throughput" in settings


def metric_of(ranking: xr.Dataset) -> str:
    """What a ranking compares. A stored one that lacks the setting compared the SE."""
    return ranking.attrs.get("metric", "se")


def ties(ranking: xr.Dataset) -> Bool[np.ndarray, " candidates"]:
    """Which candidates share the lead, at one SNR. A leader that stands alone is in no tie."""
    tied = ranking.tied.values > 0
    return tied if tied.sum() > 1 else np.zeros_like(tied)


def binding_limits(result: xr.Dataset) -> str:
    """The limits that bind any of the users, in one word."""
    return "/".join(sorted(set(result.binding_limit.values.ravel())))


def check_result(key: str, result: object) -> None:
    if not isinstance(result, xr.Dataset):
        raise refusal(key, type(result).__name__, "give a result, as a task or load returns it.")


def _select_point(sweep: xr.Dataset) -> xr.Dataset:
    """A sweep's one selected point, with its attributes and without other points' users."""
    if sweep.computed.ndim or not sweep.computed:
        raise ValueError("result: select one computed point of the sweep first, with .sel().")
    point = sweep.assign_attrs(json.loads(sweep.attributes.item()))
    users = slice(point.attrs["Q"])
    return point.isel(user=users, source=users, missing_dims="ignore")


def at_snr(dataset: xr.Dataset, snr: float | None, key: str = "snr_db") -> xr.Dataset:
    """One result at one of its SNRs: the given value of ``key``, or else the highest."""
    if "computed" in dataset:
        dataset = _select_point(dataset)
    if metric_of(dataset) == "required_snr":
        if snr is not None:
            raise refusal(key, snr, "a ranking by the required SNR has no SNRs. Leave it out.")
        return dataset
    if not dataset.snr_db.ndim:
        dataset = dataset.expand_dims("snr_db")
    if key != "snr_db":
        dataset = dataset.swap_dims(snr_db=key)
    curve = next(dataset[name] for name in ("score", "ber", "sum_se") if name in dataset)
    present = curve.dropna(key, how="all")[key].values.tolist()
    snr = None if snr is None else real_number(key, snr, "dB")
    if snr is not None and snr not in present:
        raise refusal(key, snr, f"the result has no such SNR. Choose from {present}.")
    return dataset.sel({key: max(present) if snr is None else snr})
