"""Datasets as rows, for CSV files."""

import csv
import json
from pathlib import Path
from typing import Any

import xarray as xr

from otfsjax._base.atomic import atomic
from otfsjax._results.dataset import TABLES, settings_of

Row = dict[str, Any]

_LEADING = ["scheme", "pulse", "Q", "nu_max", "snr_db", "sum_se", "sum_se_stderr", "per_ut_se"]
_LEADING += ["draws", "G"]
_RANKING = ["rank", "tied", "score", "score_stderr", "gap", "gap_stderr", "outage_se"]
_RANKING += ["outage_se_stderr", "slot_share"]


def setting_columns(result: xr.Dataset) -> Row:
    return {
        key: value for key, value in settings_of(result).items() if key not in (*TABLES, "field")
    }


def _curve_rows(curve: xr.Dataset, settings: Row, extra: list[str]) -> list[Row]:
    columns = curve[["sum_se", "sum_se_stderr", *extra]].to_dataframe().reset_index()
    rows = []
    for values in columns[["snr_db", "sum_se", "sum_se_stderr", *extra]].to_dict("records"):
        row = {**dict.fromkeys(_LEADING), **settings, **values, "draws": curve.draws}
        rows.append({**row, "per_ut_se": values["sum_se"] / settings["Q"]})
    return rows


def result_rows(result: xr.Dataset) -> list[Row]:
    settings = {**setting_columns(result), "partial": result.partial}
    return _curve_rows(result, settings, ["G"] if "G" in result else [])


def error_rows(result: xr.Dataset) -> list[Row]:
    """``is_bound`` marks a point with no error, of which only ``ber_upper`` is known."""
    names = [name for name, values in result.data_vars.items() if values.dims == ("snr_db",)]
    settings = {**setting_columns(result), "draws": result.draws, "partial": result.partial}
    return [
        {
            **dict.fromkeys([*_LEADING[:5], *values]),
            **settings,
            **values,
            "is_bound": int(not values["bit_errors"]),
        }
        for values in result[names].to_dataframe().reset_index().to_dict("records")
    ]


def ranking_rows(ranking: xr.Dataset) -> list[Row]:
    rows = []
    for index, keys in enumerate(json.loads(ranking.candidates)):
        settings = {**dict.fromkeys(["g1", "g2", "g3", "g4"]), **setting_columns(ranking), **keys}
        candidate = ranking.isel(candidate=index)
        settings["candidate"] = candidate.candidate.item()
        rows += _curve_rows(candidate, settings, _RANKING + (["G"] if "G" in keys else []))
    return sorted(rows, key=lambda row: (row["snr_db"], row["rank"]))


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
    return optimum[names].to_dataframe().reset_index().to_dict("records")


def table_name(result: xr.Dataset) -> str:
    return result.attrs.get("over") or {"rank": "ranking"}.get(result.task, "result")


def table_of(result: xr.Dataset) -> list[Row]:
    rows = {"optimize": optimum_rows, "rank": ranking_rows, "errors": error_rows}
    return rows.get(result.task, result_rows)(result)


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return json.dumps(value)
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value


def write_csv(rows: list[Row], path: Path) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with (
        atomic(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream,
    ):
        writer = csv.DictWriter(stream, columns)
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
