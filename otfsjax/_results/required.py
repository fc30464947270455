"""Required SNRs as a table, with a row for each result."""

from collections.abc import Sequence

import xarray as xr

from otfsjax._results.dataset import REQUIRED_SNR, has_target, settings_of
from otfsjax._results.labels import curve_labels
from otfsjax._results.sweeps import swept_settings
from otfsjax._results.tables import Row, required_columns


def with_targets(results: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    return [
        result for result in results if result.task == "errors" and has_target(settings_of(result))
    ]


def required_rows(results: Sequence[xr.Dataset]) -> list[Row]:
    """Each result's label, its limit, SNR and margin, and the settings that set it apart."""
    settings = list(map(settings_of, results))
    swept, rows = swept_settings(settings), []
    for result, own, label in zip(results, settings, curve_labels(settings), strict=True):
        row: Row = {
            "label": own.get("required_label", label),
            "required_limit_db": own.get("required_limit_db"),
            **dict.fromkeys([REQUIRED_SNR, f"{REQUIRED_SNR}_stderr", "margin_db"]),
            **required_columns(result),
        }
        row |= {key: own.get(key) for key in swept}
        rows.append(row | {"draws": result.draws, "note": result.attrs.get("not_crossed")})
    return rows
