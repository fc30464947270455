"""The settings of the machine. Imports no JAX."""

from dataclasses import dataclass
from pathlib import Path

from otfsjax._base.checks import choice, flag, positive_number, refusal, text
from otfsjax._base.settings import Group, Setting


def _local_folder(key: str, value: object) -> str:
    folder = text(key, value)
    if "://" in folder:
        raise refusal(key, folder, "give a local folder. For a URL, set JAX_COMPILATION_CACHE_DIR.")
    return folder


@dataclass(frozen=True, kw_only=True)
class Machine(Group):
    """The machine"""

    precision: Setting[str, str] = Setting(
        "float64", choice(["float64", "float32"]), "float64 or float32"
    )
    device: Setting[str, str] = Setting(
        "auto", choice(["auto", "cpu", "gpu"]), "auto, cpu or gpu", stored=False
    )
    memory_gb: Setting[float, float | None] = Setting(
        None, positive_number, "the memory limit", "GB", unset="80% of what is free", stored=False
    )
    checkpoint_dir: Setting[str | Path, str] = Setting(
        "auto",
        text,
        "where a long run keeps its state: auto for the output folder (in Python, nowhere), or "
        "null for nowhere",
        in_python="the folder where a long run keeps its state; under auto, it keeps none",
        stored=False,
    )
    checkpoint_seconds: Setting[float, float] = Setting(
        60.0, positive_number, "the time between two checkpoints", "s", stored=False
    )
    cache_dir: Setting[str | Path, str | None] = Setting(
        None,
        _local_folder,
        "the folder that keeps compiled kernels and set-ups for later programs, or auto for the "
        "user's cache",
        key="",  # the command has a key of this name, with another default
        stored=False,
    )
    progress: Setting[bool, bool | None] = Setting(
        None,
        flag,
        "whether a progress bar is shown",
        key="",
        unset="only in a terminal or a notebook",
        stored=False,
    )
