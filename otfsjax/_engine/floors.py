"""The refusal of a job that is too large even to plan. Imports no JAX, so it comes at once."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from typing import NamedTuple

import psutil

from otfsjax._base.checks import SettingError
from otfsjax._engine.limits import memory_limit
from otfsjax._engine.machine import Machine

GIGABYTE = 1e9
USABLE_SHARE = 0.8
PROCESS_BYTES = 0.6e9  # Python, JAX and its compiler
HARMLESS_BYTES = 1e7  # so soon built that the free memory is not worth looking up
LARGEST_HOST_BYTES, LARGEST_CARD_BYTES = 4e12, 5e11

_may_run_elsewhere = ContextVar("may_run_elsewhere", default=False)


class Demand(NamedTuple):
    """Bytes that a job is sure to need, known before it compiles. XLA gives the true figure."""

    job: str
    remedy: str  # what to do if it does not fit, starting in lower case
    fixed_bytes: float
    draw_bytes: float  # on the device


@contextmanager
def running_elsewhere(is_possible: bool) -> Iterator[None]:
    """A context in which jobs may run elsewhere, so only one that fits no machine is refused."""
    token = _may_run_elsewhere.set(is_possible)
    try:
        yield
    finally:
        _may_run_elsewhere.reset(token)


def _host_bytes() -> float:
    held = psutil.Process().memory_info().rss
    return USABLE_SHARE * min(psutil.virtual_memory().available + held, memory_limit())


def memory_refusal(job: str, remedy: str, needed: float, free: float, cap: float) -> SettingError:
    """The refusal of a job that needs too many bytes. ``cap`` is the limit of ``memory_gb``."""
    if cap <= free:
        advice = f"(memory_gb={cap / GIGABYTE:g}). Raise memory_gb, {remedy}"
    else:
        advice = f"({free / GIGABYTE:.3g} GB free). {remedy[0].upper()}{remedy[1:]}"
    return SettingError(
        f"{job} needs about {needed / GIGABYTE:.3g} GB of memory, over the limit {advice}"
    )


def check_floor(floor: Demand, machine: Machine) -> None:
    needed = floor.fixed_bytes + floor.draw_bytes
    if needed < (LARGEST_HOST_BYTES if _may_run_elsewhere.get() else HARMLESS_BYTES):
        return
    free = _host_bytes()
    # Only JAX can tell a card's memory, and once it has started its environment is fixed.
    if machine.device == "cpu" or not find_spec("jax_plugins"):
        needed += PROCESS_BYTES
    elif floor.fixed_bytes <= free:
        free = max(free, LARGEST_CARD_BYTES)
    cap = (machine.memory_gb or math.inf) * GIGABYTE
    if needed > min(free, cap):
        raise memory_refusal(floor.job, floor.remedy, needed, free, cap)
