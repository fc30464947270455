"""The points of a sweep: checked, made distinct, and stored each under its fingerprint."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from otfsjax._checks import SettingError, refusal
from otfsjax._cli.composer import Composer, key_of, parse, plain_settings
from otfsjax._cli.tasks import fingerprint, problem_of

MOST_POINTS = 10_000


def combinations(typed: list[str], multirun: bool) -> list[dict[str, str]]:
    """Hydra's sweep syntax, expanded: one dictionary of overrides by key for each combination."""
    choices = []
    for override in map(parse, typed):
        line = str(override.input_line)
        head, _, value = line.partition("=")
        if not override.is_sweep_override():
            choices.append([line])
        elif not multirun:
            raise refusal(key_of(line), value, "add -m to sweep over these values.")
        elif not (override.is_choice_sweep() or override.is_range_sweep()):
            raise refusal(
                key_of(line), value, "give a list such as 0,300,600, or range(0,900,300)."
            )
        else:
            values = itertools.islice(override.sweep_string_iterator(), MOST_POINTS + 1)
            choices.append([f"{head}={value}" for value in values])
    rows = list(itertools.islice(itertools.product(*choices), MOST_POINTS + 1))
    if not 1 <= len(rows) <= MOST_POINTS:
        raise SettingError(f"{' '.join(typed)}: give a sweep of 1 to {MOST_POINTS} points.")
    return [{key_of(line): line for line in row} for row in rows]


def describe(overrides: list[str]) -> str:
    return " ".join(override.lstrip("+") for override in overrides) or "(the defaults)"


def point_folder(sweep_dir: Path, settings: dict[str, Any]) -> Path:
    return sweep_dir / "points" / fingerprint(settings)


@dataclass
class Point:
    overrides: list[str]
    settings: dict[str, Any]


@dataclass
class PointSet:
    """Requests that differ only in their SNRs become one point, which computes them all."""

    composer: Composer
    points: dict[str, Point] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)

    def _checked(self, overrides: list[str]) -> Point:
        overrides = [self.composer.normalised(override) for override in overrides]
        settings = plain_settings(self.composer.compose(overrides))
        return Point(overrides, problem_of(settings, list(map(key_of, overrides))).settings())

    def add(self, overrides: list[str]) -> tuple[str, Any] | None:
        """The point's key and the SNRs that this request wants of it, unless it is refused."""
        try:
            point = self._checked(overrides)
            snr_db = point.settings["snr_db"]
            is_grid = isinstance(snr_db, tuple)
            key = fingerprint({**point.settings, "snr_db": None} if is_grid else point.settings)
            earlier = self.points.setdefault(key, point)
            if is_grid and not set(snr_db) <= set(earlier.settings["snr_db"]):
                union = sorted({*snr_db, *earlier.settings["snr_db"]})
                rest = [override for override in earlier.overrides if key_of(override) != "snr_db"]
                self.points[key] = self._checked([*rest, f"snr_db={union}".replace(" ", "")])
        except SettingError as error:
            self.refused[describe(overrides)] = str(error)
            return None
        return key, snr_db
