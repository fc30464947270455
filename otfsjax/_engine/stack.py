"""Room on Python's stack for JAX's tracing, which makes millions of deeply nested calls.

CPython keeps frames in chunks of 16 kB, and asks the system for a chunk, or hands it back, whenever
a call or a return crosses an edge. But a large frame gets a chunk whose size is the next power of
two, and the frames above it use the rest.
"""

from collections.abc import Callable

from otfsjax._base.types import Output

_FRAME_WORDS = 2**16  # with the frame's header it is just over, so as many again are free


def call_with_room(function: Callable[..., Output], *arguments: object) -> Output:
    """Call the function from a frame that has half a megabyte of free stack above it."""
    return function(*arguments)


call_with_room.__code__ = call_with_room.__code__.replace(co_stacksize=_FRAME_WORDS)
