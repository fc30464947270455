"""Letting kernels go before the memory maps run out.

A CPU kernel takes hundreds of memory maps, and XLA aborts the process once there are none left.
"""

import gc
from typing import Protocol, TypeVar

import jax

from otfsjax._engine import limits

MOST_SHARE_OF_MAPS = 0.75


class _Clearable(Protocol):
    def cache_clear(self) -> None: ...


_Cache = TypeVar("_Cache", bound=_Clearable)
_caches: list[_Clearable] = []


def cleared_when_crowded(cache: _Cache) -> _Cache:
    """Register an ``lru_cache`` of kernels, for `make_room` to clear."""
    _caches.append(cache)
    return cache


def _is_crowded() -> bool:
    return limits.used_share_of_maps() > MOST_SHARE_OF_MAPS


def make_room() -> None:
    """Drop cached kernels if the memory maps are running out. Call it before compiling."""
    if not _is_crowded():
        return
    for cache in _caches:
        cache.cache_clear()
    gc.collect()
    if _is_crowded():  # JAX's caches hold the caller's kernels too, so they go last
        jax.clear_caches()
        gc.collect()
