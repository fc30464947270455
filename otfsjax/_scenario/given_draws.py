"""Channel draws that the user brings."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from otfsjax._base.grid import Grid
from otfsjax._base.settings import Group, Setting
from otfsjax._base.types import Inputs, Options, Settings
from otfsjax._channel.arrays import as_batch
from otfsjax._channel.paths import (
    Paths,
    Reach,
    by_antenna,
    check_paths,
    check_shapes,
    levels_db,
    warn_of_flight_time,
)
from otfsjax._readers.draws import read_paths
from otfsjax._readers.meanings import Meanings
from otfsjax._scenario.fading import Fading

MOST_STORED_GAINS = 2_000_000


def _batch_or_file(key: str, paths: object) -> Paths:
    return read_paths(paths) if isinstance(paths, str | Path | Mapping) else as_batch(key, paths)


@dataclass(frozen=True, kw_only=True)
class GivenDraws(Group):
    """Your own draws"""

    paths: Setting[Paths | str | Path | Mapping[str, Any], Paths] = Setting(
        None,
        _batch_or_file,
        "a batch of Paths, or what read_paths reads, in place of the random channel",
        key="",
    )
    file = columns = None  # where they were read from, and how

    @classmethod
    def of(cls, paths: Any, columns: Meanings | None = None) -> "GivenDraws":
        if isinstance(paths, cls):
            return paths
        draws = cls(paths=read_paths(paths, columns) if columns else paths)
        vars(draws)["columns"] = json.dumps(columns, sort_keys=True) if columns else None
        vars(draws)["file"] = str(paths) if isinstance(paths, str | Path) else None
        return draws

    @property
    def path_count(self) -> int:
        return self.paths.delay.shape[-1]

    @property
    def antennas(self) -> int:
        return by_antenna(self.paths).shape[-1]

    def check(self, grid: Grid, Q: int) -> None:
        check_paths(self.paths, Q, grid, batch=True)
        is_present = by_antenna(self.paths).any(-1)
        first = np.where(is_present, self.paths.delay, np.inf).min(-1)
        if np.isfinite(first).any():
            warn_of_flight_time("paths", float(np.median(first[np.isfinite(first)])), grid)

    def reach(self) -> Reach:
        return Reach(float(self.paths.delay.max()), float(np.abs(self.paths.doppler).max()))

    def levels_db(self) -> Float[np.ndarray, " users"]:
        return levels_db(self.paths)

    def describe_inputs(self) -> str:
        draws, Q, most = self.paths.delay.shape
        levels = ", ".join(f"{level:.1f}" for level in levels_db(self.paths, 0))
        return (
            f"Channel {self.file or 'paths'}: {draws} draws of {Q} users at {self.antennas} "
            f"antenna(s), up to {most} paths each, delays to {self.paths.delay.max() * 1e9:g} ns, "
            f"mean path gains of {levels} dB"
        )

    def settings(self) -> Settings:
        contents = b"".join(np.asarray(field, complex).tobytes() for field in self.paths)
        return {
            "nu_max": self.reach().doppler,
            "channel": "paths",
            "channel_file": self.file,
            "channel_columns": self.columns,
            "antennas": self.antennas,
            "paths_sha256": hashlib.sha256(contents).hexdigest(),
            "paths_shape": self.paths.delay.shape,  # the same numbers can fill other shapes
        }

    def inputs(self) -> Inputs:
        gain, delay, doppler = self.paths
        fields = {
            "gain_real": gain.real,
            "gain_imag": gain.imag,
            "delay": delay,
            "doppler": doppler,
        }
        axes = ("draw", "sender", "path", "antenna")
        found = {
            f"paths_{name}": (axes[: field.ndim], np.asarray(field))
            for name, field in fields.items()
        }
        return found if gain.size <= MOST_STORED_GAINS else {}


def users_of(options: Options) -> int | None:
    """How many users the draws in ``options`` have, if there are any. A file is read only once."""
    if options.get("paths") is None:
        return None
    draws = GivenDraws.of(options["paths"])
    options["paths"] = draws
    check_shapes(draws.paths, None, batch=True)
    return draws.paths.delay.shape[1]


Channel = Fading | GivenDraws
