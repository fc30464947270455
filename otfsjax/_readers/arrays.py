"""Named arrays from NumPy's and MATLAB's files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from jaxtyping import Shaped

from otfsjax._base.checks import SettingError, refusal

SUFFIXES = (".npz", ".mat")
MOST_NUMBERS = 2**27  # in one array, however well it compresses


class Entry(NamedTuple):
    """An array that is not read until it is wanted."""

    shape: tuple[int, ...]
    read: Callable[[], object]


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return shape, dtype


def _numpy_entries(path: Path) -> dict[str, Entry]:
    def read(member: str) -> Shaped[np.ndarray, "..."]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            if archive.getinfo(member).file_size > 32 * MOST_NUMBERS:
                raise SettingError(f"{member} is too large. Save fewer numbers.")
            return np.lib.format.read_array(stream, allow_pickle=False)

    entries = {}
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        for member in members:
            with archive.open(member) as stream:
                shape, dtype = _npy_header(stream)
            reader = (lambda: None) if dtype.hasobject else partial(read, member)
            entries[member.removesuffix(".npy")] = Entry(shape, reader)
    return entries


def _hdf5_entries(path: Path) -> dict[str, Entry]:
    """The arrays of a MATLAB 7.3 file, which reverses the axes and stores complex pairs."""
    import h5py

    def read(name: str) -> Shaped[np.ndarray, "..."]:
        with h5py.File(path) as file:
            if file[name].external or file[name].is_virtual:
                raise SettingError("it points to other files. Save the arrays in it.")
            array = file[name][()].T
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    with h5py.File(path) as file:
        names = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        shapes = {name: getattr(file[name], "shape", None) or () for name in names}
    return {name: Entry(shape[::-1], partial(read, name)) for name, shape in shapes.items()}


def _matlab_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    import scipy.io

    with suppress(TypeError):
        return {name: shape for name, shape, _ in scipy.io.whosmat(path)}
    # The listing fails at an object, such as a string or a table, so each is tried alone.
    listed = []
    with path.open("rb") as stream:
        for _, variable in scipy.io.matlab.varmats_from_mat(stream):
            with suppress(TypeError):
                listed += scipy.io.whosmat(variable)
    return {name: shape for name, shape, _ in listed}


def _matlab_entries(path: Path) -> dict[str, Entry]:
    import h5py
    import scipy.io

    def read(name: str) -> Shaped[np.ndarray, "..."]:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    if h5py.is_hdf5(path):
        return _hdf5_entries(path)
    return {name: Entry(shape, partial(read, name)) for name, shape in _matlab_shapes(path).items()}


@contextmanager
def _explain_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except SettingError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise SettingError(f"cannot read it ({error.strerror}). Check the path.") from None
    except Exception as error:  # the libraries raise all kinds on a damaged file
        remedy = "Save it again with numpy.savez."
        if path.suffix.lower() == ".mat":
            remedy = "Save it again with save -v7, which Octave does not do by default."
        raise SettingError(f"it cannot be read ({error}). {remedy}") from None


def _read_numeric(path: Path, name: str, entry: Entry) -> Shaped[np.ndarray, "..."]:
    if math.prod(entry.shape) > MOST_NUMBERS:
        raise SettingError(f"{name} has over {MOST_NUMBERS} numbers. Save fewer.")
    with _explain_errors(path):
        array = entry.read()
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufc":
        raise SettingError(f"{name} cannot be used. Save plain numeric arrays, padded with 0.")
    return array


def _raw_entries(path: Path) -> dict[str, Entry]:
    with _explain_errors(path):
        path.open("rb").close()
        return _numpy_entries(path) if path.suffix.lower() == ".npz" else _matlab_entries(path)


def entries_of(file: str | Path) -> dict[str, Entry]:
    path = Path(file).expanduser()
    return {
        name: Entry(entry.shape, partial(_read_numeric, path, name, entry))
        for name, entry in _raw_entries(path).items()
    }


def entries_in_memory(arrays: Mapping[str, object]) -> dict[str, Entry]:
    def entry(values: object) -> Entry:
        # A list may be ragged, so only its length is known.
        shape = (len(values),) if isinstance(values, list | tuple) else getattr(values, "shape", ())
        return Entry(tuple(shape), lambda: values)

    return {str(name): entry(values) for name, values in arrays.items()}


def read_array(key: str, file: str | Path, name: str) -> Shaped[np.ndarray, "..."]:
    try:
        if Path(file).suffix.lower() not in SUFFIXES:
            raise SettingError(f"give an .npz or .mat file that holds {name}.")
        path = Path(file).expanduser()
        entries = _raw_entries(path)
        if name not in entries:
            held = ", ".join(list(entries)[:10]) or "none"
            raise SettingError(f"it has no array {name}, only {held}. Save {name}.")
        return _read_numeric(path, name, entries[name])
    except SettingError as error:
        raise refusal(key, file, str(error)) from None
