"""The key under which a piece of work is kept: a hash of all that could change its result."""

import hashlib
import os
import pickle
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy

from otfsjax._base.source import source_digest
from otfsjax._engine.devices import Devices

# A name stands for code only in these packages, since the key holds their source or their version.
_KNOWN_PACKAGES = {"otfsjax", "jax", "jaxlib", "numpy", "builtins", "copyreg", "functools"}
_FLAGS = ("XLA_FLAGS", "NVIDIA_TF32_OVERRIDE")


class _Describer(pickle.Pickler):
    """It writes what it is given by value. A class with ``_identity`` says what stands for it."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            if value.__module__.partition(".")[0] not in _KNOWN_PACKAGES:
                raise pickle.PicklingError(f"{value.__qualname__} is not known by its name")
        elif hasattr(type(value), "_identity"):
            return type(value), (value._identity(),)
        return NotImplemented


@cache
def _processor() -> str:
    """The CPU's model and instruction set, since unlike nodes of a cluster may share one folder."""
    lines = [platform.machine(), platform.processor()]
    with suppress(OSError):
        first_core, _, _ = Path("/proc/cpuinfo").read_text().partition("\n\n")
        told = ("model name", "flags", "Features", "CPU part")
        lines += [line for line in first_core.splitlines() if line.startswith(told)]
    return "\n".join(lines)


def _environment(devices: Devices) -> list[object]:
    cards = [(each.id, each.device_kind, each.client.platform_version) for each in devices]
    return [
        source_digest(),
        [sys.version, *(package.__version__ for package in (jax, jaxlib, np, scipy))],
        repr(sorted(jax.config.values.items())),
        [os.environ.get(name) for name in _FLAGS],
        _processor(),
        cards,
    ]


def key_of_work(devices: Devices, *work: object) -> str | None:
    """None if the work holds something whose effect is unknown, such as a user's own class."""
    digest = hashlib.sha256()
    describer = _Describer(SimpleNamespace(write=digest.update), protocol=4)
    describer.fast = True  # or equal values would differ by which of their parts are one object
    try:
        describer.dump([_environment(devices), work])
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return digest.hexdigest()
