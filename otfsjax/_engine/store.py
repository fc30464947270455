"""The folder of ``cache_dir``, with a file for each key. Imports no JAX.

Its entries hold machine code and pickles, so only what the user alone can write is ever read. A
file appears whole or not at all, and carries a checksum of its key and its content, so processes
share the folder without a lock.
"""

import hashlib
import os
import stat
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from otfsjax._base.atomic import atomic
from otfsjax._base.source import is_source_unchanged

MOST_BYTES = 10**9
LARGEST_SHARE = 0.25  # of that, in one entry
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def users_cache_dir() -> str:
    return f"{os.environ.get('XDG_CACHE_HOME') or '~/.cache'}/otfsjax"


def has_room_for(entry_bytes: int) -> bool:
    return entry_bytes <= LARGEST_SHARE * MOST_BYTES


def _is_private(path: Path, status: os.stat_result) -> bool:
    if os.name == "nt":  # its modes say nothing, but a profile is closed to other users
        return path.is_relative_to(Path.home())
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(key: str, content: bytes) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.digest()


@dataclass(frozen=True)
class Store:
    folder: Path

    def __contains__(self, key: str | None) -> bool:
        return key is not None and (self.folder / key).exists()

    def read(self, key: str) -> bytes | None:
        """None if the entry is missing, damaged, another key's, or not the user's own."""
        path = self.folder / key
        with suppress(OSError), path.open("rb") as stream:
            # The open file is asked, since its folder may have been swapped after it was checked.
            if _is_private(path, os.fstat(stream.fileno())):
                checksum, content = stream.read(_CHECKSUM_BYTES), stream.read()
                if checksum == _checksum(key, content):
                    with suppress(OSError):
                        os.utime(path)  # those that were used last stay longest
                    return content
        return None

    def write(self, key: str, content: bytes) -> None:
        if not has_room_for(len(content)) or not is_source_unchanged():
            return
        try:
            with atomic(self.folder / key) as scratch:
                scratch.touch(0o600)
                scratch.write_bytes(_checksum(key, content) + content)
            self._trim()
        except OSError as error:
            message = f"Nothing can be kept in {self.folder} ({error.strerror}). The run goes on."
            warnings.warn(message, stacklevel=1)

    def _trim(self) -> None:
        """Delete the oldest files beyond the limit, and so in time those that a kill left."""
        files = []
        for path in self.folder.iterdir():
            with suppress(FileNotFoundError):  # another process trims too
                status = path.stat()
                files.append((status.st_mtime_ns, status.st_size, path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            total += size
            if total > MOST_BYTES:
                path.unlink(missing_ok=True)


def open_store(cache_dir: str | None) -> Store | None:
    """The store of this setting. A folder that cannot be used costs only a warning."""
    if cache_dir is None or not is_source_unchanged():
        return None
    try:
        root = Path(users_cache_dir() if cache_dir == "auto" else cache_dir).expanduser().resolve()
        for folder in (root, root / "kept"):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_private(folder, folder.stat()):
                raise PermissionError(
                    f"others can write to {folder}, and it would hold code: take a folder of your "
                    "own, or close this one with chmod go-w"
                )
    except (OSError, RuntimeError) as error:
        message = f"cache_dir={cache_dir} cannot be used ({error}), so this run compiles anew."
        warnings.warn(message, stacklevel=1)
        return None
    return Store(folder)
