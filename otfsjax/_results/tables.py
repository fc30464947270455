"""Datasets as rows, for CSV files."""

import json
from collections.abc import Callable
from operator import itemgetter

import numpy as np
import xarray as xr

from otfsjax._base.settings import without
from otfsjax._base.types import Settings
from otfsjax._results.dataset import (
    OF_THE_LIMIT,
    REQUIRED_SNR,
    TABLES,
    binding_limits,
    metric_of,
    settings_of,
)

Row = dict[str, object]  # by column

_LEADING = ["scheme", "pulse", "Q", "nu_max", "snr_db"]
_LEADING_SE = [*_LEADING, "sum_se", "sum_se_stderr", "per_ut_se", "draws", "G"]
_RANKING = ["rank", "tied", "score", "score_stderr", "gap", "gap_stderr", "outage_se"]
_RANKING += ["outage_se_stderr", "slot_share"]


def setting_columns(result: xr.Dataset) -> Settings:
    return without(settings_of(result), *TABLES, "field")


def _records(result: xr.Dataset, names: list[str]) -> list[Row]:
    """The variables that lie along one axis, after its coordinates."""
    return result[names].to_dataframe().reset_index().to_dict("records")


def _curve_rows(curve: xr.Dataset, settings: Settings, extra: list[str]) -> list[Row]:
    names = ["sum_se", "sum_se_stderr", *extra]
    rows = []
    for record in _records(curve, names):
        row = dict.fromkeys(_LEADING_SE) | settings  # the keys that come first fix the order
        row |= {name: record[name] for name in ["snr_db", *names]}
        row["draws"] = curve.draws
        row["per_ut_se"] = record["sum_se"] / settings["Q"]
        rows.append(row)
    return rows


def result_rows(result: xr.Dataset) -> list[Row]:
    settings = {**setting_columns(result), "partial": result.partial}
    return _curve_rows(result, settings, ["G"] if "G" in result else [])


def _over_snrs(result: xr.Dataset) -> list[str]:
    return [str(name) for name, values in result.data_vars.items() if values.dims == ("snr_db",)]


def required_columns(result: xr.Dataset) -> Row:
    names = [REQUIRED_SNR, f"{REQUIRED_SNR}_stderr", "margin_db"]
    return {
        name: result[name].item() for name in names if name in result and result[name].notnull()
    }


def _of_the_users(result: xr.Dataset) -> Row:
    """The users' mean back-off and their worst figures, as far as a result has them."""
    summaries: dict[str, Callable[..., object]]
    summaries = {"backoff_db": np.mean, "evm": np.max, "amplifier_aclr_db": np.min}
    row: Row = {name: of(result[name].values) for name, of in summaries.items() if name in result}
    return row | ({"binding_limit": binding_limits(result)} if "binding_limit" in result else {})


def _records_by_snr(result: xr.Dataset, names: list[str]) -> list[Row]:
    """With the amplifier's figures, if there is one."""
    records = _records(result, names)
    if "binding_limit" not in result:
        return records
    return [record | _of_the_users(result.sel(snr_db=record["snr_db"])) for record in records]


def error_rows(result: xr.Dataset) -> list[Row]:
    """A row for each SNR. ``is_bound`` marks one with no wrong frame, which has only a bound."""
    names = _over_snrs(result)
    settings = {**setting_columns(result), "draws": result.draws, "partial": result.partial}
    rows = []
    for record in _records_by_snr(result, names):
        row = dict.fromkeys([*_LEADING, *record]) | settings | record | required_columns(result)
        row["is_bound"] = int(not record["frame_errors"])
        rows.append(row)
    return rows


def _throughput_rows(candidate: xr.Dataset, settings: Settings) -> list[Row]:
    names = [name for name in _over_snrs(candidate) if name != "G" or "G" in settings]
    records = _records_by_snr(candidate, [*names, "slot_share"])
    return [dict.fromkeys([*_LEADING, *record]) | settings | record for record in records]


def _required_row(candidate: xr.Dataset, settings: Settings) -> Row:
    own = {str(name): each.item() for name, each in candidate.data_vars.items() if not each.ndim}
    own = without(own, "score", "score_stderr", *([] if "G" in settings else ["G"]))
    return dict.fromkeys(["candidate", *own]) | settings | own | _of_the_users(candidate)


def ranking_rows(ranking: xr.Dataset) -> list[Row]:
    shared = dict.fromkeys(["g1", "g2", "g3", "g4"]) | setting_columns(ranking)
    if shared.get("csi", "perfect") != "perfect":
        shared |= dict.fromkeys(["pilot_guard", "pilot_slots"])  # each candidate has one of them
    rows = []
    for index, of_candidate in enumerate(json.loads(ranking.candidates)):
        candidate = ranking.isel(candidate=index)
        if "candidate_draws" in candidate:  # a stored ranking may lack it
            candidate = candidate.assign_attrs(draws=int(candidate.candidate_draws))
        settings = {**shared, **of_candidate, "candidate": candidate.candidate.item()}
        if metric_of(ranking) == "required_snr":
            rows.append(_required_row(candidate, settings))
        elif metric_of(ranking) == "throughput":
            rows += _throughput_rows(candidate, settings)
        else:
            rows += _curve_rows(
                candidate, settings, [*_RANKING, "G"] if "G" in of_candidate else _RANKING
            )
    order = ["snr_db", "rank"] if "snr_db" in ranking.coords else ["rank"]
    return sorted(rows, key=itemgetter(*order))


def optimum_rows(optimum: xr.Dataset) -> list[Row]:
    if "taper" in optimum:
        return [{"bin": index, "power": power} for index, power in enumerate(optimum.taper.values)]
    names = [
        "power_db",
        "backoff_db",
        "se_before",
        "se_after",
        "se_before_stderr",
        "se_after_stderr",
    ]
    return _records(optimum, names)


def peak_rows(result: xr.Dataset) -> list[Row]:
    names = ["papr_db", "papr_db_stderr", "aclr_db", "aclr_db_stderr"]
    names += [name for name in OF_THE_LIMIT if name in result]
    settings = {**setting_columns(result), "draws": result.draws, "partial": result.partial}
    records = _records(result, names)
    return [dict.fromkeys(["scheme", "Q", "modulation"]) | record | settings for record in records]


def table_name(result: xr.Dataset) -> str:
    if result.attrs.get("over"):  # what an optimisation varied
        return result.attrs["over"]
    return "ranking" if result.task == "rank" else "result"


def table_of(result: xr.Dataset) -> list[Row]:
    by_task = {
        "optimize": optimum_rows,
        "rank": ranking_rows,
        "errors": error_rows,
        "papr": peak_rows,
    }
    rows_of = by_task.get(result.task, result_rows)
    return rows_of(result)
