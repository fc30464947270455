"""Whether an error says that memory ran out.

Only its words can tell. jaxlib raises its own error, ValueError or RuntimeError, and gives most
failures of CUDA's libraries the status INTERNAL. The words are those of XLA and of jaxlib 0.12.
"""

import re

_CERTAIN = [
    "resource.exhausted",  # XLA's allocators
    "out.of.memory",  # those, CUDA's runtime, and its driver's CUDA_ERROR_OUT_OF_MEMORY
    "(failed|unable) to allocate",  # the workspace of eigh, and pinned memory on the host
    "(?<!de)alloc(ation)?.fail",  # such as CUBLAS_STATUS_ALLOC_FAILED, and cuSOLVER
    "cudaErrorMemoryAllocation|bad_alloc|not enough memory",
]
# These drop their cause, which is most often memory. If it is not, the last batch fails too.
_LIKELY = [
    r"failed to (create|make) cuFFT (\w+ )?plan",
    # A library takes memory of its own when it starts.
    r"(solverDn|blas|blasLt|sparse)Create\(.*failed|failed to create cublas handle",
    "failed to initialize BLAS|(no|get) BLAS support",
    # The autotuner runs each operation at its full size, while it compiles.
    "no valid config found|all configs failed during profiling",
]
_WORDS = re.compile("|".join(_CERTAIN + _LIKELY), re.IGNORECASE)


def lack_of_memory(error: Exception) -> str | None:
    """The line in which the error says that memory ran out, or ``None`` for any other error."""
    if isinstance(error, MemoryError):
        return str(error) or "MemoryError"
    return next(filter(_WORDS.search, str(error).splitlines()), None)
