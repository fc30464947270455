"""The user's channel draws, from arrays or from a table with one row for each path."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from otfsjax._base.checks import SettingError, refusal
from otfsjax._channel.arrays import as_batch
from otfsjax._channel.decibels import warn_of_decibels
from otfsjax._channel.paths import Paths, check_shapes
from otfsjax._readers import meanings
from otfsjax._readers.arrays import SUFFIXES, entries_in_memory, entries_of
from otfsjax._readers.path_arrays import paths_from_arrays
from otfsjax._readers.path_table import paths_from_table

KEY = "channel.file"
# How HDF5, netCDF, NumPy's single arrays, pickles and MATLAB's files begin.
_ARRAY_FORMATS = (
    b"\x89HDF",
    b"CDF\x01",
    b"CDF\x02",
    b"\x93NUMPY",
    b"\x80\x04",
    b"\x80\x05",
    b"MATLAB 5.0 MAT",
    b"MATLAB 7.3 MAT",
)


def _holds_arrays(file: Path) -> bool:
    with suppress(OSError, ValueError, RuntimeError):  # the table's reader says what is wrong
        if file.expanduser().is_file():
            with file.expanduser().open("rb") as stream:
                return stream.read(16).startswith(_ARRAY_FORMATS)
    return False


def _paths_from_file(file: str | Path, given: meanings.Meanings) -> Paths:
    suffix = Path(file).suffix.lower()
    if suffix in SUFFIXES:
        return paths_from_arrays(KEY, file, entries_of(file), given)
    if suffix in (".h5", ".hdf5") or _holds_arrays(Path(file)):
        raise SettingError(
            "arrays are read only from .npz and .mat files. Use numpy.savez to save gain, "
            "delay and doppler as .npz, or give read_paths a dict of them."
        )
    paths = as_batch("paths", paths_from_table(KEY, file, given))
    check_shapes(paths, None, batch=True)
    return paths


def read_paths(
    file: str | Path | Mapping[str, object], columns: Mapping[Any, str] | None = None
) -> Paths:
    """A batch of `Paths`, (draws, Q, P), from an ``.npz`` or ``.mat`` file, a mapping or a table.

    All but a table hold the arrays ``gain``, ``delay`` in seconds and ``doppler`` in Hz; ``gain``
    may have a last axis of antennas. Sionna RT's ``a``, ``tau`` and ``doppler`` are read as they
    come. ``columns`` says what a column or an array means, or that it is to be ignored, as in
    ``{"rx_name": "draw", "note": "ignore"}``. :doc:`own-draws` gives the forms and the meanings.

    >>> rows = "tx,delay_ns,doppler_hz,real,imag\\n0,0,50,1,0\\n1,90,-70,0,1"
    >>> _ = Path("paths.csv").write_text(rows)
    >>> oj.read_paths("paths.csv", columns={"tx": "user"}).doppler.tolist()
    [[[50.0], [-70.0]]]
    """
    given = meanings.check_meanings(meanings.KEY, {} if columns is None else columns)
    if not isinstance(file, str | os.PathLike | Mapping):
        reason = "give a dict of the arrays gain, delay and doppler, or a file, as to_csv writes."
        raise refusal("paths", type(file).__name__, reason)
    key, source = ("paths", "(arrays)") if isinstance(file, Mapping) else (KEY, file)
    try:
        if isinstance(file, Mapping):
            paths = paths_from_arrays(key, source, entries_in_memory(file), given)
        else:
            paths = _paths_from_file(file, given)
    except SettingError as error:
        if error.key in (key, meanings.KEY):  # it already says which setting is at fault
            raise error from None
        raise refusal(key, source, str(error)) from None
    warn_of_decibels(np.asarray(paths.gain))
    return paths
