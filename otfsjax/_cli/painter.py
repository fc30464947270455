"""A second process that draws a run's figures. It loads matplotlib while this one loads JAX."""

import io
import pickle
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from otfsjax._base.atomic import write_whole
from otfsjax._cli.process import quick_imports

if TYPE_CHECKING:
    import xarray as xr


class Painter:
    """If the second process fails for any reason, this one draws the figures and reports why."""

    def __enter__(self) -> Self:
        self._child: Any = None
        if "jax" not in sys.modules:
            with suppress(OSError):
                # Detached, so that Ctrl-C spares it. It ends when its input does.
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2])],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
        return self

    def __exit__(self, *_: object) -> None:
        if self._child:
            with suppress(OSError), self._child:
                self._child.kill()

    def begin(self, result: "xr.Dataset") -> None:
        if self._child:
            with suppress(OSError):
                self._child.stdin.write(pickle.dumps(result))
                self._child.stdin.flush()

    def figures(self, result: "xr.Dataset") -> dict[str, Any]:
        """What writes each figure of the result that was begun, by file name."""
        if self._child:
            with suppress(EOFError, pickle.UnpicklingError):
                images = pickle.load(self._child.stdout)
                return {name: partial(write_whole, image) for name, image in images.items()}
        from otfsjax._results.files import figure_writers

        return figure_writers(result)


_START = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve()"


def serve() -> None:
    with quick_imports():
        from otfsjax._results import figures, style

    def image(figure: Any) -> bytes:
        figures.render(figure, stream := io.BytesIO(), "png")
        return stream.getvalue()

    image(style.column_figure().subplots().figure)  # the first figure loads the fonts
    drawings = figures.run_drawings(pickle.load(sys.stdin.buffer))
    pickle.dump({name: image(draw()) for name, draw in drawings.items()}, sys.stdout.buffer)
    sys.stdout.flush()
