"""From the tallies of each SNR to the result of error rates."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from otfsjax._base.types import Settings
from otfsjax._engine.intervals import allow_for_unseen, upper_bound
from otfsjax._engine.statistics import Moments
from otfsjax._link.coding import message_sizes
from otfsjax._results.bursts import RATE_WHEN_GUESSING
from otfsjax._results.dataset import describe
from otfsjax._tasks.errors.bit_energy import eb_n0_over_snr_db
from otfsjax._tasks.errors.counting import AtOneSnr, Code, MeasuredErrors
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.required.curve import report_required
from otfsjax._tasks.job import axes_of
from otfsjax._transmitter.modulation import CUSTOM

Values = dict[str, ArrayLike]  # the result's variables at one SNR
Wholes = dict[str, tuple[str | Moments, ArrayLike]]  # by variable: a series, and what divides it


def _ratio(moments: Moments) -> tuple[float, float]:
    """The ratio of two means, and its error. A third series, their sum, gives the covariance."""
    size = moments.mean[1]
    if size == 0:
        return 0.0, 0.0
    ratio = moments.mean[0] / size
    if moments.draws == 1:
        return ratio, np.inf
    top, bottom, both = moments.stderr**2
    variance = top - ratio * (both - top - bottom) + ratio**2 * bottom
    return ratio, np.sqrt(max(variance, 0)) / size


def _shares(found: AtOneSnr, wholes: Wholes) -> dict[str, np.ndarray]:
    """Variables that are each the mean of a series over some whole, with standard errors."""
    values = {}
    for name, (series, whole) in wholes.items():
        moments = found.summary.moments[series] if isinstance(series, str) else series
        values[name] = np.reshape(moments.mean, np.shape(whole)) / whole
        values[f"{name}_stderr"] = np.reshape(moments.stderr, np.shape(whole)) / whole
    return values


def _count(found: AtOneSnr, series: str) -> int:
    return round(found.summary.moments[series].mean.item() * found.summary.draws)


def _error_ratios(found: AtOneSnr) -> Values:
    user_symbols = np.asarray(found.sender.widest_frame.is_data).sum(1)
    user_bits = found.bits * user_symbols
    wholes: Wholes = {
        "ber": ("bit_errors", user_bits.sum()),
        "ser": ("symbol_errors", user_symbols.sum()),
        "user_ber": ("user_bit_errors", user_bits),
        "mean_rounds": ("rounds", len(user_bits)),
    }
    values = _shares(found, wholes)
    burst = RATE_WHEN_GUESSING["ber"] * user_bits.max() / user_bits.sum() / found.summary.draws
    bound = upper_bound(float(values["ber"]), float(values["ber_stderr"]), burst)
    return {**values, "ber_upper": bound}


def _of_the_code(job: ErrorsJob, found: AtOneSnr, code: Code) -> Values:
    sizes = message_sizes(found.sender.widest_frame, code.mcs)
    Q, cells = len(sizes), job.scenario.uplink.charged_cells
    (of_users, of_all), draws = found.right_bits(), found.summary.draws
    wholes: Wholes = {
        "bler": ("block_errors", Q),
        "user_bler": ("user_block_errors", np.ones(Q)),
        "throughput": (of_all, cells),
        "user_throughput": (of_users, np.full(Q, cells)),
        "decoded_ber": ("decoded_errors", sizes.sum()),
        "residual_bler": ("lost_blocks", Q),
        "mean_transmissions": ("transmissions", Q),
    }
    shares = _shares(found, wholes)
    frames = shares["mean_transmissions"]
    for name, bits in (("throughput_stderr", sizes.max()), ("user_throughput_stderr", sizes)):
        shares[name] = allow_for_unseen(shares[name], bits / cells / draws / frames)
    one_block = RATE_WHEN_GUESSING["bler"] / (Q * draws)
    if job.harq.repeats:
        name = "mean_transmissions_stderr"
        shares[name] = allow_for_unseen(shares[name], one_block)
    bounds = {
        f"{name}_upper": upper_bound(
            float(shares[name]), float(shares[f"{name}_stderr"]), one_block
        )
        for name in ("bler", "residual_bler")
    }
    values: Values = {
        **shares,
        **bounds,
        "block_errors": _count(found, "block_errors"),
        "block_bits": sizes,
        "llr_scale": code.llr_scale,
    }
    if job.coding.mcs == "best":
        values["mcs"] = np.array(code.mcs.number)
    return values


def _values(job: ErrorsJob, snr_db: float, found: AtOneSnr) -> Values:
    uplink, sender, code = job.scenario.uplink, found.sender, found.code
    moments, frames = found.summary.moments, found.summary.draws
    values: Values = {"eb_n0_db": snr_db + eb_n0_over_snr_db(sender, code.mcs if code else None)}
    if code:
        values |= _of_the_code(job, found, code)
    values |= _error_ratios(found)

    information = moments["information"]
    best_scale = information.mean.argmax()
    values["bicm_se"] = max(information.mean[best_scale], 0) / uplink.charged_cells
    values["bicm_se_stderr"] = information.stderr[best_scale] / uplink.charged_cells
    if "estimation" in moments:
        values["nmse"], values["nmse_stderr"] = _ratio(moments["estimation"])
    if sender.operating:
        values |= sender.operating.variables()
    elif sender.backoff_db:
        values["backoff_db"] = sender.backoff_db
    counts = {
        "bit_errors": _count(found, "bit_errors"),
        "bits": found.bits * int(sender.widest_frame.is_data.sum()) * frames,
        "frame_errors": _count(found, "frame_errors"),
        "frames": frames,
    }
    if job.detection.solver == "fast":
        counts["unconverged"] = _count(found, "unconverged")
    return values | counts | found.variant.choice


def columns_of(job: ErrorsJob, outcome: MeasuredErrors) -> dict[str, np.ndarray]:
    """The result's variables, each with the SNRs first."""
    pairs = zip(job.scenario.budget.snr_db, outcome.by_snr, strict=True)
    by_snr = [_values(job, snr_db, found) for snr_db, found in pairs]
    return {name: np.array([values[name] for values in by_snr]) for name in by_snr[0]}


def report(job: ErrorsJob, outcome: MeasuredErrors) -> xr.Dataset:
    scenario, columns = job.scenario, columns_of(job, outcome)
    if job.bit_energy.eb_n0_db:
        columns["eb_n0_db"] = np.array(job.bit_energy.eb_n0_db)  # as given, with no rounding
    dims = ("snr_db", "user")
    variables = {name: (dims[: values.ndim], values) for name, values in columns.items()}
    dataset = xr.Dataset(variables, axes_of(scenario)).set_coords("eb_n0_db")
    facts: Settings = {
        "draws": int(columns["frames"].max()),
        "partial": int(outcome.interrupted),
        "device": outcome.device,
    }
    if isinstance(job.coding.mcs, int):
        (mcs,) = job.choices
        modulation = CUSTOM if job.parts.constellation else job.modulation_of(mcs.bits)
        facts |= {"modulation": modulation, "code_rate": mcs.code_rate}
    if job.coding.payload_bits:
        facts["code_rate"] = job.choices[0].code_rate
    if job.detection.target_errors:
        facts["target_met"] = int((columns["frame_errors"] >= job.detection.target_errors).all())
    if job.required.target:
        required, of_required = report_required(job, outcome)
        dataset, facts = dataset.assign(required), facts | of_required
    return describe(dataset, job.settings(), facts, scenario.inputs() | job.parts.inputs())
