"""Rewrites what is derived from the declarations of the settings: python docs/sync.py"""

import re
from pathlib import Path

import yaml

from otfsjax._cli.keys import default_settings, sections, shown_default

ROOT = Path(__file__).parents[1]


def tables() -> str:
    lines = []
    for title, settings in sections().items():
        lines += ["", f"## {title}", "", "| key | default | unit | meaning |", "|---|---|---|---|"]
        for s in settings:
            key = f"`{s.key}`" if s.key else f"`{s.name}` (Python)"
            lines.append(f"| {key} | {shown_default(s)} | {s.unit} | {s.meaning} |")
    return "\n".join([*lines, "", ""])


def defaults() -> str:
    tree: dict = {}
    for key, value in default_settings().items():
        group, _, name = key.rpartition(".")
        (tree.setdefault(group, {}) if group else tree)[name] = value
    return yaml.safe_dump(tree, sort_keys=False)


def synced() -> dict[Path, str]:
    """Each file's text, with the part between its two markers made anew."""
    parts = {ROOT / "docs/configuration.md": tables(), ROOT / "conf/config.yaml": defaults()}
    between = re.compile(r"(?s)(docs/sync\.py writes[^\n]*\n).*?(?=[^\n]*End of what)")
    return {
        file: between.sub(lambda found, part=part: found[1] + part, file.read_text("utf-8"))
        for file, part in parts.items()
    }


if __name__ == "__main__":
    for file, content in synced().items():
        file.write_text(content, "utf-8")
