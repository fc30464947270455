"""Saving results, and opening them again."""

import itertools
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import xarray as xr

from otfsjax._base.atomic import atomic, write_whole
from otfsjax._base.checks import flag, text
from otfsjax._results.dataset import FORMAT_VERSION
from otfsjax._results.figures import CODED_FIGURES, FIGURES, figure_writers
from otfsjax._results.spreadsheet import write_csv
from otfsjax._results.tables import table_name, table_of

log = logging.getLogger(__name__)

Writers = dict[str, Callable[[Path], None]]  # by file name
Paint = Callable[[xr.Dataset, Path], Writers]  # it may start on the figures in that folder at once

_RUN_FILES = ["result.mat", "result.csv", "ranking.csv", "power.csv", "taper.csv"]
_RUN_FILES += [f"{name}.png" for name in itertools.chain(*FIGURES.values(), CODED_FIGURES)]


def load(path: str | Path) -> xr.Dataset:
    """A saved run or sweep, from its ``.nc`` file or from the folder that holds it.

    It is the dataset that was saved, with its units and settings. Every earlier format opens.

    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> _ = oj.save(result, "out", figures=False)
    >>> oj.load("out").identical(result)
    True
    """
    file = Path(text("path", path)).expanduser()
    if file.is_dir():
        file = file / ("sweep.nc" if (file / "sweep.nc").exists() else "result.nc")
    if not file.exists():
        raise FileNotFoundError(f"{path}: no result there. Give result.nc, sweep.nc or its folder.")
    try:
        dataset = xr.load_dataset(file, engine="h5netcdf")
        found = int(dataset.attrs["format_version"])
    except (OSError, KeyError, ValueError) as error:
        raise ValueError(f"{file} is not a whole otfsjax result. Give its .nc file.") from error
    if found > FORMAT_VERSION:
        raise ValueError(
            f"{file} has format_version={found}, and this otfsjax reads up to {FORMAT_VERSION}. "
            "Upgrade otfsjax."
        )
    return dataset


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    # A sweep's uncomputed cells can outnumber the rest, and compress to nothing.
    encoding = {
        name: {"zlib": True, "complevel": 1}
        for name, variable in dataset.data_vars.items()
        if variable.size > 10**4 and variable.dtype.kind == "f"
    }
    # Built in memory, because HDF5 crashes the process when a disk fills up under it.
    write_whole(dataset.to_netcdf(engine="h5netcdf", encoding=encoding), path)


def _for_matlab(value: object) -> object:
    array = np.asarray(value)
    # MATLAB rounds any arithmetic that involves an integer type. A seed may need all its bits.
    if array.dtype.kind in "iub" and (abs(array.astype(np.int64)) <= 2**53).all():
        return array.astype(float)
    # It also pads the rows of a character matrix, so texts go into cell arrays.
    return array.astype(object) if array.dtype.kind == "U" and array.ndim else value


def write_mat(dataset: xr.Dataset, path: Path) -> None:
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    arrays = {name: _for_matlab(variable.values) for name, variable in variables.items()}
    attrs = {name: _for_matlab(value) for name, value in dataset.attrs.items()}
    dims = {name: ", ".join(map(str, variable.dims)) for name, variable in variables.items()}
    contents = {**arrays, "attrs": attrs, "dims": dims}
    with atomic(path) as scratch, scratch.open("wb") as stream:
        scipy.io.savemat(
            stream, contents, long_field_names=True, do_compression=True, oned_as="column"
        )


def _same_result(dataset: xr.Dataset, path: Path) -> bool:
    try:
        earlier = load(path)
    except ValueError:
        return False
    has_same_settings = earlier.attrs.get("settings") == dataset.attrs.get("settings")
    return has_same_settings and earlier.equals(dataset)


def set_aside_if_different(dataset: xr.Dataset, path: Path, companions: list[str]) -> None:
    """Move an earlier result and its companions to ``earlier/N``, so that none is overwritten."""
    if not path.exists() or _same_result(dataset, path):
        return
    numbered = (path.parent / "earlier" / str(number) for number in itertools.count(1))
    shelf = next(folder for folder in numbered if not folder.exists())
    shelf.mkdir(parents=True)
    for name in companions:
        with suppress(OSError):  # it is not there, or another program holds it open
            (path.parent / name).replace(shelf / name)
    path.replace(shelf / path.name)
    log.warning("%s held a different result, which is now in %s", path.parent, shelf)


class ExportError(OSError):
    """The result is stored, but a copy of it in another form is not."""


class WriterError(RuntimeError):
    """The NetCDF writer failed, and the result is stored only in its other forms."""


def export(writers: Mapping[Path, Callable[[Path], None]]) -> list[Path]:
    """Write every file, even if others fail, and list them."""
    failures = []
    for path, write in writers.items():
        try:
            write(path)
        except Exception as error:
            cause = getattr(error, "strerror", None) or error
            failures.append(f"{path} ({cause})")
    if failures:
        raise ExportError(
            f"could not write {', '.join(failures)}. The result is safe in the .nc file beside it: "
            "mend the cause, then use oj.save(oj.load(folder), folder), or rerun a sweep."
        )
    return [path for path in writers if path.exists()]


def save(result: xr.Dataset, folder: str | Path, *, figures: bool = True) -> list[Path]:
    """Write the files of one run of any task, and list them.

    A different result in the folder moves to ``earlier/N`` inside it. ``result.nc`` is written
    first, and stays if a table or a figure then fails with an ``OSError``.

    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> [path.name for path in oj.save(result, "out", figures=False)]
    ['result.nc', 'result.csv', 'result.mat']
    """
    if not isinstance(result, xr.Dataset) or "settings" not in result.attrs:
        raise ValueError("result: give the dataset of one run. Save a sweep with its to_netcdf.")
    place = Path(text("folder", folder)).expanduser()
    return store(result, place, paint=paint_here if flag("figures", figures) else None)


def paint_here(result: xr.Dataset, folder: Path) -> Writers:
    return figure_writers(result)


def store(result: xr.Dataset, folder: Path, *, paint: Paint | None = None) -> list[Path]:
    set_aside_if_different(result, folder / "result.nc", _RUN_FILES)
    figures = paint(result, folder) if paint else {}
    try:
        write_netcdf(result, folder / "result.nc")
    except OSError:
        raise
    except Exception as error:  # the writer itself is broken, so another folder would not help
        export_run(result, folder, figures)
        raise WriterError(
            f"{folder / 'result.nc'} could not be written ({type(error).__name__}: {error}). "
            "result.mat beside it holds all the numbers. Upgrade h5py, h5netcdf and xarray."
        ) from error
    return [folder / "result.nc", *export_run(result, folder, figures)]


def export_run(result: xr.Dataset, folder: Path, figures: Writers) -> list[Path]:
    exports: Writers = {
        f"{table_name(result)}.csv": lambda path: write_csv(table_of(result), path),
        "result.mat": partial(write_mat, result),
    }
    return export({folder / name: write for name, write in (exports | figures).items()})
