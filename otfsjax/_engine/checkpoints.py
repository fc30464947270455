"""The state of a long computation, kept on disk so that the same job can go on from it."""

import hashlib
import json
import logging
import time
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from otfsjax._base.atomic import atomic
from otfsjax._base.source import source_digest
from otfsjax._base.types import Settings
from otfsjax._engine.machine import Machine
from otfsjax._engine.statistics import Distribution, Moments, Regression
from otfsjax._engine.tally import Progress, Summary, Tally

log = logging.getLogger(__name__)

_MARKER = ".made-by-otfsjax"  # tells a later process that it may remove the folder

State = TypeVar("State")
# Beside arrays, dictionaries and plain values, a state may hold these. Nothing is ever unpickled.
_RECORDS = {
    kind.__name__: kind for kind in (Progress, Tally, Summary, Moments, Distribution, Regression)
}
Outline = list[Any]  # a state as JSON: its kind, and then its content


def fingerprint(settings: Settings) -> str:
    """Names a result by all that decides it: the settings, the files' contents and our own code."""
    described = json.dumps([source_digest(), settings], sort_keys=True)
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def _encode(state: object, arrays: list[np.ndarray]) -> Outline:
    """The state's outline, in which each array is replaced by its index in ``arrays``."""
    if isinstance(state, np.ndarray | np.generic):
        arrays.append(np.asarray(state))
        return ["array", len(arrays) - 1]
    if isinstance(state, dict):
        return ["dict", [[key, _encode(value, arrays)] for key, value in state.items()]]
    if isinstance(state, tuple | list):
        return [type(state).__name__, [_encode(item, arrays) for item in state]]
    return ["value", state]


def _decode(outline: Outline, arrays: Mapping[str, np.ndarray]) -> Any:
    kind, content = outline
    if kind == "value":
        return content
    if kind == "array":
        return arrays[f"arr_{content}"]
    if kind == "dict":
        return {key: _decode(value, arrays) for key, value in content}
    items = [_decode(item, arrays) for item in content]
    if kind == "list":
        return items
    return tuple(items) if kind == "tuple" else _RECORDS[kind](*items)


def _make_folder(folder: Path) -> None:
    with suppress(FileExistsError):
        folder.mkdir(parents=True)
        (folder / _MARKER).touch()


def _remove(file: Path) -> None:
    """Delete a checkpoint, any half-written ones beside it, and the folders that we made."""
    folder = file.parents[1]
    with suppress(OSError):
        for path in (file, *file.parent.glob(".*.tmp")):
            path.unlink(missing_ok=True)
        file.parent.rmdir()
    with suppress(OSError):
        if list(folder.iterdir()) == [folder / _MARKER]:
            (folder / _MARKER).unlink()
            folder.rmdir()


class Checkpoints:
    """The states of one job's stages, by name. As a context, it removes them when all is done."""

    def __init__(self, machine: Machine | None = None, settings: Settings | None = None) -> None:
        self._states: dict[str, Any] = {}
        self._file: Path | None = None
        self._written = time.monotonic()
        self._warned = False
        self.unfinished = False
        if machine and settings and machine.checkpoint_dir != "auto":
            folder = Path(machine.checkpoint_dir).expanduser().absolute() / fingerprint(settings)
            self._file = folder / "checkpoint.npz"
            self._seconds = machine.checkpoint_seconds

    def __enter__(self) -> Self:
        if self._file and self._file.exists():
            try:
                with np.load(self._file, allow_pickle=False) as arrays:
                    self._states = _decode(json.loads(str(arrays["outline"])), arrays)
                log.info("Going on from the checkpoint %s", self._file)
            except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
                warnings.warn(f"{self._file} is damaged, so the run starts anew.", stacklevel=2)
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if failure or self.unfinished:
            self._write()
        elif self._file:
            _remove(self._file)

    def get(self, stage: str, start: State) -> State:
        return self._states.get(stage, start)

    def put(self, stage: str, state: object) -> None:
        if self._file:
            self._states[stage] = state
            if time.monotonic() - self._written >= self._seconds:
                self._write()

    def _write(self) -> None:
        if not self._file or not self._states:
            return
        arrays: list[np.ndarray] = []
        outline = json.dumps(_encode(self._states, arrays))
        try:
            _make_folder(self._file.parents[1])
            with atomic(self._file) as scratch, scratch.open("wb") as stream:
                np.savez(stream, *arrays, outline=outline)
        except OSError as error:
            if not self._warned:
                message = (
                    f"No checkpoint could be written to {self._file.parent} ({error.strerror}). "
                    "The run goes on."
                )
                warnings.warn(message, stacklevel=2)
            self._warned = True
        self._written = time.monotonic()
