"""A progress bar where someone is watching, and none in a log."""

import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm as Bar


def progress_bar(total: int, label: str, unit: str, shown: bool | None) -> "Bar":
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    if in_notebook and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    if shown is None:
        shown = in_notebook or sys.stderr.isatty()
    return tqdm(total=total, desc=label, unit=unit, disable=not shown, leave=False)
