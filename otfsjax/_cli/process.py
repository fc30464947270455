"""Process-wide set-up, which the command line may do and the library may not."""

import builtins
import functools
import gc
import hashlib
import logging
import os
import platform
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from types import FrameType

log = logging.getLogger(__name__)

CACHE_BYTES = 10**9
OBJECTS_PER_COLLECTION = 100_000
_CACHE_WARNING = re.compile(
    r"Error (?P<action>reading|writing) persistent compilation cache entry .*?: (?P<error>\w+):"
)


def _processor() -> str:
    """A hash of the CPU's instruction set, since unlike nodes of a cluster may share one cache."""
    description = platform.machine() + platform.processor()
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        description += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(description.encode()).hexdigest()[:12]


def _mend_time_stamps(folder: Path) -> None:
    """Add the time stamps that a kill left out. While one is missing, JAX writes no entry."""
    for entry in folder.glob("*-cache"):
        stamp = entry.with_name(entry.name.removesuffix("cache") + "atime")
        if not stamp.exists():
            stamp.write_bytes(bytes(8))


def _cache_folder(cache_dir: str) -> Path | None:
    try:
        folder = Path(cache_dir).expanduser().absolute() / f"compiled-{_processor()}"
        folder.mkdir(parents=True, exist_ok=True)
        _mend_time_stamps(folder)
    except (OSError, RuntimeError) as error:
        log.warning(
            "cache_dir=%s cannot be used (%s), so this run compiles anew.", cache_dir, error
        )
        return None
    return folder


def _is_system_error(name: str) -> bool:
    return issubclass(getattr(builtins, name, Exception), OSError)


def _handle_warning(warning: str, cache: Path | None) -> str:
    """The line to show for a warning. If the warning tells of a damaged cache, empty that."""
    cause = _CACHE_WARNING.search(warning)
    if not cause:
        return warning
    if cause["error"] == "Timeout":
        return "another process holds the cache of compiled code, so this one compiles anew."
    if cache and cause["action"] == "reading" and not _is_system_error(cause["error"]):
        # JAX never rewrites an entry that a kill cut short, so it has to go.
        for entry in cache.glob("*-cache"):
            entry.unlink(missing_ok=True)
        return "the cache of compiled code was damaged, and has been emptied."
    return warning


@contextmanager
def warnings_as_lines(cache: Path | None = None) -> Iterator[None]:
    """Show each warning once, as one line: in Hydra's log if there is one."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        line = _handle_warning(str(message), cache)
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


def _automatic_cache_dir() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return os.environ.get("JAX_COMPILATION_CACHE_DIR") or f"{home}/otfsjax"


def _start_jax(cache_dir: str | None) -> Path | None:
    """Import JAX and set up its cache of compiled code. Returns the folder, if it is local."""
    with quick_imports():
        import jax

    if cache_dir == "auto":
        cache_dir = _automatic_cache_dir()
    if not cache_dir:
        return None
    if "://" in cache_dir:
        jax.config.update("jax_compilation_cache_dir", cache_dir)
        return None
    cache = _cache_folder(cache_dir)
    if cache:
        jax.config.update("jax_compilation_cache_dir", str(cache))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # A size limit also makes JAX lock the folder, so processes can share it.
        jax.config.update("jax_compilation_cache_max_size", CACHE_BYTES)
    return cache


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
    cache = _start_jax(cache_dir)
    with warnings_as_lines(cache), _rare_collections():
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
