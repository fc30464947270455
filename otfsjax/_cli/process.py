"""Process-wide set-up, which the command line may do and the library may not."""

import functools
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

log = logging.getLogger(__name__)

OBJECTS_PER_COLLECTION = 100_000


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Show each warning once, as one line: in Hydra's log if there is one."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        line = str(message)
        if line not in shown:
            shown.add(line)
            log.warning("warning: %s", line)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _jax_environment() -> dict[str, str]:
    prefixes = ("JAX_", "XLA_", "CUDA_")
    return {name: value for name, value in os.environ.items() if name.startswith(prefixes)}


@functools.cache
def _first_environment() -> dict[str, str]:
    """JAX's environment variables at the first computation, which is when JAX reads them."""
    return _jax_environment()


def _warn_of_late_environment() -> None:
    for name, value in sorted(_jax_environment().items() - _first_environment().items()):
        log.warning(
            "warning: %s=%s comes too late, since JAX has started in this process. To give each "
            "job its own value, use hydra/launcher=submitit_local.",
            name,
            value,
        )


def _resolve(cache_dir: str | None) -> str | None:
    """The place that the key names. Under auto, one that is set for JAX comes first."""
    of_jax = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    return of_jax if cache_dir == "auto" and of_jax else cache_dir


def local_cache_dir(cache_dir: str | None) -> str | None:
    """The command's key as Python's keyword. A URL is left to JAX's own cache."""
    place = _resolve(cache_dir)
    return place if place and "://" not in place else None


def _start_jax(cache_dir: str | None) -> None:
    """Import JAX. Its own cache is on only for a URL, since ours serves a local folder."""
    with quick_imports():
        import jax

    place = _resolve(cache_dir)
    jax.config.update("jax_compilation_cache_dir", None if local_cache_dir(place) else place)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Collect garbage rarely, since tracing makes many objects and little garbage."""
    usual = gc.get_threshold()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def computing(cache_dir: str | None) -> Iterator[None]:
    # By default one process takes most of a GPU's memory, which starves parallel workers.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    _warn_of_late_environment()
    _start_jax(cache_dir)
    with warnings_as_lines(), _rare_collections():
        yield


@contextmanager
def handle_signal(
    number: signal.Signals, handler: Callable[[int, FrameType | None], object]
) -> Iterator[None]:
    """Set a signal's handler meanwhile. Only the main thread may, so others set none."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, earlier)


def terminate_as_interrupt() -> AbstractContextManager[None]:
    """Let a scheduler's SIGTERM keep the finished draws, as Ctrl-C does."""
    return handle_signal(signal.SIGTERM, signal.default_int_handler)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Keep the garbage collector off the objects of imports, which live until the end."""
    gc.disable()
    before = len(sys.modules)
    try:
        yield
    finally:
        if len(sys.modules) > before:
            gc.freeze()
        gc.enable()


def tolerate_any_text() -> None:
    """Escape the characters of a file name or a header that the console cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
