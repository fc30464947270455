"""The table that ends a run."""

import json
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import xarray as xr

from otfsjax._results.dataset import (
    SE_UNIT,
    at_snr,
    binding_limits,
    has_target,
    metric_of,
    settings_of,
    ties,
)
from otfsjax._results.labels import format_value, phrase
from otfsjax._results.required import required_rows, with_targets
from otfsjax._results.sweeps import swept_settings
from otfsjax._tasks.errors.target import USUAL_BLER

Columns = dict[str, Iterable[object]]  # by title

_HEADING_KEYS = ["scheme", "Q", "shaping", "extension", "g1", "g2", "g3", "g4", "filter", "rolloff"]
_HEADING_KEYS += ["M", "N", "nu_max"]
_HEADING_KEYS += ["channel", "pulse", "antennas", "receiver", "objective", "mcs", "modulation"]
_HEADING_KEYS += ["payload_bits", "code_rate", "detector", "csi", "solver", "draws", "device"]


def _align(title: str, values: Iterable[object]) -> list[str]:
    texts = [f"{value:.4f}" if isinstance(value, float) else str(value) for value in values]
    cells = [title, *texts]
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]


def _table(columns: Columns) -> list[str]:
    aligned = [_align(title, values) for title, values in columns.items()]
    return ["  ".join(row) for row in zip(*aligned, strict=True)]


def _heading(result: xr.Dataset, input_lines: list[str]) -> str:
    unused = [key for key in ("shaping", "extension") if not result.attrs.get(key)]
    keys = [key for key in _HEADING_KEYS if key in result.attrs and key not in unused]
    settings = [f"{key}={format_value(result.attrs[key], 6, ',')}" for key in keys]
    rates = "Throughput and SE" if "throughput" in result else "SE"
    has_rates = result.task != "papr" and metric_of(result) != "required_snr"
    units = [f"{rates} in {SE_UNIT}"] if has_rates else []
    return "\n".join([" ".join(settings), *input_lines, *units, ""])


def _simulation(result: xr.Dataset) -> list[str]:
    columns: Columns = {
        "SNR (dB)": [f"{snr:g}" for snr in result.snr_db.values],
        "sum SE": result.sum_se.values,
        "std. error": result.sum_se_stderr.values,
        "per user": result.sum_se.values / result.attrs["Q"],
    }
    if "user_se_quantile" in result:
        outage = result.user_se_quantile.isel(quantile=0)
        title = f"weakest user's {100 * float(outage['quantile']):g}% outage"
        columns[title] = outage.min("user").values
    else:
        columns["bias within that error"] = result.sum_se_bias.values
    if "G" in result:
        columns["G"] = result.G.values
    lines = _table(columns)
    if "levels" in result.attrs:
        lines += ["", f"Extrapolated from frames with {result.attrs['levels']}."]
    return lines


def _rates(result: xr.Dataset, name: str) -> list[str]:
    return [f"{value:.3e}" if value else "" for value in result[name].values]


def _rates_or_bounds(result: xr.Dataset, name: str) -> list[str]:
    bounds = [f"< {value:.1e}" for value in result[f"{name}_upper"].values]
    return [seen or bound for seen, bound in zip(_rates(result, name), bounds, strict=True)]


def _uncoded_columns(result: xr.Dataset) -> Columns:
    return {
        "BER": _rates_or_bounds(result, "ber"),
        "std. error": _rates(result, "ber_stderr"),
        "SER": _rates(result, "ser"),
    }


def _coded_columns(result: xr.Dataset) -> Columns:
    chosen: Columns = {"MCS": result["mcs"].values} if "mcs" in result else {}
    of_harq: Columns = {}
    if result.attrs.get("transmissions", 1) > 1:
        of_harq["residual"] = _rates_or_bounds(result, "residual_bler")
        of_harq["transmissions"] = result.mean_transmissions.values
    return chosen | {
        "BLER": _rates_or_bounds(result, "bler"),
        "std. error": _rates(result, "bler_stderr"),
        **of_harq,
        "throughput": result.throughput.values,
        "its error": result.throughput_stderr.values,
    }


def describe_crossing(result: xr.Dataset) -> str:
    """Where the BLER first falls through 10%, with its logarithm taken as a straight line."""
    curve = result.sortby("snr_db")
    for (low, above), (high, below) in pairwise(
        zip(curve.snr_db.values, curve.bler.values, strict=True)
    ):
        if above > USUAL_BLER >= below:
            if not below:
                return f"The BLER crosses {USUAL_BLER:.0%} between {low:g} and {high:g} dB."
            snr_db = np.interp(np.log(USUAL_BLER), np.log([below, above]), [high, low])
            return f"The BLER crosses {USUAL_BLER:.0%} at an SNR of {snr_db:.2f} dB."
    return f"The BLER does not cross {USUAL_BLER:.0%} within these SNRs."


def _describe_target(result: xr.Dataset) -> str:
    if share := result.attrs.get("required_throughput"):
        return f"{100 * share:g}% of the most throughput"
    return f"a BLER of {result.required_bler:g}"


def _describe_required(result: xr.Dataset) -> str:
    if not result.crossed:
        return result.not_crossed
    target = _describe_target(result)
    snr_db, stderr = float(result.required_snr_db), float(result.required_snr_db_stderr)
    margin = f", a margin of {float(result.margin_db):.2f} dB" if "margin_db" in result else ""
    return f"Required SNR for {target}: {snr_db:.2f} +/- {stderr:.2f} dB{margin}."


def required_table(results: list[xr.Dataset]) -> list[str]:
    """The required SNRs among a sweep's results, if any has a target."""
    if not (sought := with_targets(results)):
        return []
    rows = required_rows(sought)
    titles = {
        "required_limit_db": "requirement (dB)",
        "required_snr_db": "required SNR (dB)",
        "required_snr_db_stderr": "std. error",
        "margin_db": "margin (dB)",
    }
    columns: Columns = {"": [row["label"] for row in rows]}
    for name, title in titles.items():
        if any(row[name] is not None for row in rows):
            columns[title] = ["" if row[name] is None else f"{row[name]:.2f}" for row in rows]
    notes = [f"{row['label']}: {row['note']}" for row in rows if row["note"]]
    return ["", *_table(columns), *notes]


def _errors(result: xr.Dataset) -> list[str]:
    digits = "g" if "eb_n0_db" in result.attrs else ".1f"  # given values are shown whole
    is_coded = "bler" in result
    columns: Columns = {
        "SNR (dB)": [f"{snr:g}" for snr in result.snr_db.values],
        "Eb/N0": [f"{value:{digits}}" for value in result.eb_n0_db.values],
        **(_coded_columns(result) if is_coded else _uncoded_columns(result)),
        "BICM SE": result.bicm_se.values,
        "frames": result.frames.values,
        "with errors": result.frame_errors.values,
    }
    if "nmse" in result:
        columns["NMSE"] = _rates(result, "nmse")
    if result.attrs.get("turbo_rounds"):
        columns["turbo rounds"] = result.mean_rounds.values
    if "unconverged" in result and result.unconverged.any():
        columns["unconverged"] = result.unconverged.values
    if "G" in result:
        columns["G"] = result.G.values
    lines = _table(columns | _backoffs(result, "snr_db"))
    if not result.frame_errors.all() or ("residual" in columns and not result.residual_bler.all()):
        lines += ["", "< marks a 95% upper bound: no error was seen."]
    if has_target(result.attrs):
        lines += ["", _describe_required(result)]
    elif is_coded and "mcs" not in result:  # with an MCS for each SNR, the BLER is no waterfall
        lines += ["", describe_crossing(result)]
    return lines


def _backoffs(result: xr.Dataset, rows: str) -> Columns:
    """The users' mean back-off in each row, and what sets it."""
    columns: Columns = {}
    if "backoff_db" in result:
        columns["back-off (dB)"] = [f"{db:.1f}" for db in result.backoff_db.mean("user").values]
    if "binding_limit" in result:
        each = (result.isel({rows: index}) for index in range(result.sizes[rows]))
        columns["set by"] = list(map(binding_limits, each))
    return columns


def _decibels(result: xr.Dataset, titles: dict[str, str]) -> Columns:
    """A column for each of these variables that the result has."""
    present = {title: result[name] for name, title in titles.items() if name in result}
    return {title: [f"{db:.2f}" for db in values.values] for title, values in present.items()}


def _candidates_columns(there: xr.Dataset) -> Columns:
    if metric_of(there) == "se":
        return {
            "5% outage": there.outage_se.values,
            "slots used": [f"{share:.0%}" for share in there.slot_share.values],
        }
    columns: Columns = {"MCS": there["mcs"].values} if "mcs" in there else {}
    columns["BLER"] = [f"{value:.3f}" for value in there.bler.values]
    return columns | _backoffs(there, "candidate")


def _leaders(ranking: xr.Dataset, snr_db: float) -> str:
    there = ranking.sel(snr_db=snr_db).sortby("rank")
    names = there.candidate.values[there.tied.values > 0]
    return f"{snr_db:6g} dB  {' = '.join(names)}"


def _net_gains(ranking: xr.Dataset) -> list[str]:
    there = ranking.sortby("rank")
    titles = {
        "required_snr_db": "required SNR",
        "required_snr_db_stderr": "std. error",
        "margin_db": "margin",
        "net_gain_db": "net gain",
        "net_gain_db_stderr": "paired error",
        "power_gain_db": "power won",
        "snr_loss_db": "SNR lost",
    }
    columns: Columns = {
        "rank": there["rank"].values,
        "candidate": there.candidate.values,
        **_decibels(there, titles),
        **_backoffs(there, "candidate"),
        "": ["tie" if tie else "" for tie in ties(there)],
    }
    heading = f"For {_describe_target(ranking)}, in dB. Gains are over {ranking.reference}:"
    return [heading, *_table(columns), *skipped_lines(ranking)]


def net_gain_tables(results: list[xr.Dataset]) -> list[str]:
    """Those among a sweep's results, each under the settings that set it apart."""
    rankings = [result for result in results if metric_of(result) == "required_snr"]
    swept, lines = swept_settings(list(map(settings_of, rankings))), []
    for index, ranking in enumerate(rankings):
        title = ", ".join(phrase(key, values[index]) for key, values in swept.items())
        lines += ["", title] if title else [""]
        lines += [line.rstrip() for line in _net_gains(ranking)]
    return lines


def _ranking(ranking: xr.Dataset) -> list[str]:
    if metric_of(ranking) == "required_snr":
        return _net_gains(ranking)
    there = at_snr(ranking, None)
    guarded = ["G" in keys for keys in json.loads(ranking.candidates)]
    there = there.assign(guarded=("candidate", guarded)).sortby("rank")
    guards = zip(there.G.values, there.guarded.values, strict=True)
    columns: Columns = {
        "rank": there["rank"].values,
        "candidate": there.candidate.values,
        "G": [G if is_guarded else "" for G, is_guarded in guards],
        ranking.objective: there.score.values,
        "std. error": there.score_stderr.values,
        "gap": there.gap.values,
        "paired error": there.gap_stderr.values,
        **_candidates_columns(there),
    }
    if "target_stderr" in ranking.attrs:
        columns["draws"] = there.candidate_draws.values
    columns[""] = ["tie" if tie else "" for tie in ties(there)]
    lines = [f"At {float(there.snr_db):g} dB:", *_table(columns)]
    if ranking.sizes["snr_db"] > 1:
        lines += ["", "The leader, and any that tie with it:"]
        lines += [_leaders(ranking, snr_db) for snr_db in ranking.snr_db.values]
    return lines + skipped_lines(ranking)


def skipped_lines(result: xr.Dataset) -> list[str]:
    """A line for each candidate that a ranking left out."""
    skipped = json.loads(result.attrs.get("skipped", "{}"))
    return [f"Skipped {name}: {why}" for name, why in skipped.items()]


def _optimum_columns(optimum: xr.Dataset) -> Columns:
    if "taper" in optimum:
        return {"bin": optimum.bin.values, "power": optimum.taper.values}
    names = ["user", "power_db", "backoff_db"]
    names += ["se_before", "se_before_stderr", "se_after", "se_after_stderr"]
    return {name: optimum[name].values for name in names}


def _optimum(optimum: xr.Dataset) -> list[str]:
    def with_error(name: str) -> str:
        return f"{float(optimum[name]):.4f} +/- {float(optimum[name + '_stderr']):.4f}"

    lines = [
        *_table(_optimum_columns(optimum)),
        "",
        f"At {optimum.snr_db:g} dB, on draws that training never saw:",
        f"  before  {with_error('score_before')}",
        f"  after   {with_error('score_after')}",
    ]
    if "score_best_guard" in optimum:
        score = with_error("score_best_guard")
        lines.append(f"  best whole-bin guard, G={optimum.best_guard}  {score}")
    if optimum.improved:
        return [*lines, f"  gain    {with_error('gain')}"]
    return [*lines, "No real gain was found, so the starting point is returned."]


def _peaks(result: xr.Dataset) -> list[str]:
    titles = {"papr_db": "PAPR (dB)", "papr_db_stderr": "std. error"}
    titles |= {"backoff_db": "back-off (dB)", "amplifier_aclr_db": "amplifier's ACLR (dB)"}
    columns: Columns = {"user": result.user.values, **_decibels(result, titles)}
    if "evm" in result:
        columns["EVM"] = [f"{evm:.1%}" for evm in result.evm.values]
        columns["set by"] = result.binding_limit.values
    return [
        *_table(columns),
        "",
        "PAPR is the level that 0.1% of a user's samples exceed, over its mean power.",
        f"ACLR of all users: {float(result.aclr_db):.2f} +/- {float(result.aclr_db_stderr):.2f} dB",
    ]


def summary(result: xr.Dataset, input_lines: list[str]) -> str:
    tables = {
        "simulate": _simulation,
        "rank": _ranking,
        "optimize": _optimum,
        "errors": _errors,
        "papr": _peaks,
    }
    lines = tables[result.task](result)
    return "\n".join([_heading(result, input_lines), *(line.rstrip() for line in lines)])
