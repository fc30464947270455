"""Rewrites what is derived from the declarations of the settings: python docs/sync.py"""

import re
from pathlib import Path

import yaml

from otfsjax._base.settings import list_settings
from otfsjax._base.types import Options
from otfsjax._cli.keys import AnySetting, default_settings, sections
from otfsjax._schemes import SCHEMES
from otfsjax._schemes.base import Scheme

ROOT = Path(__file__).parents[1]
_BETWEEN_MARKERS = re.compile(r"(?s)(docs/sync\.py writes[^\n]*\n).*?(?=[^\n]*End of what)")


def _row(setting: AnySetting) -> str:
    key = f"`{setting.key}`" if setting.key else f"`{setting.name}` (Python)"
    return f"| {key} | {setting.shown_default} | {setting.unit} | {setting.meaning} |"


def tables() -> str:
    lines = []
    for title, settings in sections().items():
        lines += ["", f"## {title}", "", "| key | default | unit | meaning |", "|---|---|---|---|"]
        lines += [_row(setting) for setting in settings]
    return "\n".join([*lines, "", ""])


def defaults() -> str:
    tree: Options = {}
    for key, value in default_settings().items():
        group, _, name = key.rpartition(".")
        branch = tree.setdefault(group, {}) if group else tree
        branch[name] = value
    return yaml.safe_dump(tree, sort_keys=False)


def scheme_config(kind: type[Scheme]) -> str:
    lines = ["# Written by docs/sync.py", f"name: {kind.name}"]
    for name, setting in list_settings(kind).items():
        if setting.key.startswith("scheme."):
            default = "null" if setting.default in (None, ...) else setting.default
            unset = f"; if null, {setting.unset}" if setting.unset else ""
            lines.append(f"{name}: {default}  # {setting.meaning}{setting.shown_unit}{unset}")
    return "\n".join([*lines, ""])


def _with_part(file: Path, part: str) -> str:
    return _BETWEEN_MARKERS.sub(lambda found: found[1] + part, file.read_text("utf-8"))


def synced() -> dict[Path, str]:
    """Each file's text. Where a file has two markers, only the part between them is made anew."""
    parts = {ROOT / "docs/configuration.md": tables(), ROOT / "conf/config.yaml": defaults()}
    texts = {file: _with_part(file, part) for file, part in parts.items()}
    for name, kind in SCHEMES.items():
        texts[ROOT / f"conf/scheme/{name}.yaml"] = scheme_config(kind)
    return texts


if __name__ == "__main__":
    for file, content in synced().items():
        file.write_text(content, "utf-8")
