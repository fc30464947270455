"""The package's own source, by which stored work knows the code that made it."""

import hashlib
from functools import cache
from pathlib import Path

from otfsjax._base import IMPORTED_AT


@cache
def _files() -> list[Path]:
    package = Path(__file__).parents[1]
    return sorted([*package.rglob("*.py"), *package.rglob("*.json")], key=Path.as_posix)


@cache
def source_digest() -> str:
    """A hash of the source: two checkouts of one version can differ in a formula."""
    digest = hashlib.sha256()
    for file in _files():
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def is_source_unchanged() -> bool:
    """Whether the files still hold the code that runs. An upgrade may pass under a notebook."""
    try:
        return all(file.stat().st_ctime <= IMPORTED_AT for file in _files())
    except OSError:
        return False
