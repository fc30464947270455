"""Where the shipped configs and sweeps are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them inside the package, and a checkout beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF = _ROOT / "conf"
SWEEPS = _ROOT / "sweeps"


def shipped_sweeps() -> list[str]:
    return sorted(path.stem for path in SWEEPS.glob("*.yaml"))
