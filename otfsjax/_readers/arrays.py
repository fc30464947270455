"""Named arrays from NumPy's and MATLAB's files. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from otfsjax._checks import SettingError, refusal

SUFFIXES = (".npz", ".mat")
MOST_NUMBERS = 2**27  # in one array, however well it compresses


def _require(found: dict[str, int], names: tuple[str, ...]) -> None:
    for name in names:
        if name not in found:
            held = ", ".join(list(found)[:10]) or "none"
            raise SettingError(f"it has no array {name}, only {held}. Save {', '.join(names)}.")
        if found[name] > MOST_NUMBERS:
            raise SettingError(f"{name} has over {MOST_NUMBERS} numbers. Save fewer.")


def _from_numpy(path: Path, names: tuple[str, ...]) -> list[Any]:
    with zipfile.ZipFile(path) as archive:
        _require(
            {e.filename.removesuffix(".npy"): e.file_size // 16 for e in archive.infolist()}, names
        )
    with np.load(path, allow_pickle=False) as arrays:
        return [arrays[name] for name in names]


def _from_matlab(path: Path, names: tuple[str, ...]) -> list[Any]:
    import h5py
    import scipy.io

    if not h5py.is_hdf5(path):
        _require({name: math.prod(shape) for name, shape, _ in scipy.io.whosmat(path)}, names)
        arrays = scipy.io.loadmat(path, variable_names=names)
        return [arrays[name] for name in names]
    with h5py.File(path) as file:
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        _require({name: getattr(file[name], "size", 0) for name in own}, names)
        if any(file[name].external or file[name].is_virtual for name in names):
            raise SettingError("it points to other files. Save the arrays in it.")
        # Version 7.3 reverses the axes, and keeps a complex number as a pair.
        arrays = [file[name][()].T for name in names]
    return [a["real"] + 1j * a["imag"] if a.dtype.names else a for a in arrays]


def read_arrays(key: str, file: str | Path, *names: str) -> list[np.ndarray]:
    path = Path(file).expanduser()
    try:
        if path.suffix.lower() not in SUFFIXES:
            raise SettingError(f"give an .npz or .mat file that holds {', '.join(names)}.")
        path.open("rb").close()
        arrays = (_from_numpy if path.suffix.lower() == ".npz" else _from_matlab)(path, names)
    except SettingError as error:
        raise refusal(key, file, str(error)) from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise refusal(key, file, f"cannot read it ({error.strerror}). Check the path.") from None
    except Exception as error:  # the libraries raise all kinds on a damaged file
        reason = f"it cannot be read ({error}). Save plain numeric arrays, padded with zeros."
        raise refusal(key, file, reason) from None
    for name, array in zip(names, arrays, strict=True):
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "iufc":
            raise refusal(key, file, f"{name} is no plain array of numbers. Pad it into one.")
    return arrays
