"""A JAX function that the user gave as a setting: called with care, and identified."""

import hashlib
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from otfsjax._base.checks import SettingError, name_of, refusal

_UNKNOWN = "unidentified"


def joint_digest(digests: Iterable[bytes | None]) -> str:
    """From the ``traced_digest`` of each way in which a function will be called."""
    digests = list(digests)
    if None in digests:
        return f"{_UNKNOWN}-{uuid.uuid4().hex}"
    return hashlib.sha256(b"".join(filter(None, digests))).hexdigest()


@dataclass(frozen=True)
class OwnFunction:
    """Known by what it traces to, so an edited or retrained function is never taken for the old."""

    function: Callable[..., Any] = field(compare=False)  # what it returns is checked
    # A kernel may trace its function again, when an equal one could since have been changed.
    address: int
    digest: str = field(default="", kw_only=True)

    key: ClassVar[str]  # of the setting
    contract: ClassVar[str]  # what the function should take and return

    @property
    def name(self) -> str:
        return name_of(self.function)

    @property
    def is_identified(self) -> bool:
        """If not, its digest is used only once, so that nothing of its run is used again."""
        return not self.digest.startswith(_UNKNOWN)

    def refusal(self, reason: str) -> SettingError:
        return refusal(self.key, self.name, reason)

    def pair_from(self, *arguments: object, **keywords: object) -> tuple[Any, Any]:
        try:
            with jax.default_matmul_precision("highest"):
                returned = self.function(*arguments, **keywords)
        except Exception as error:
            first_line, _, _ = str(error).partition("\n")
            cause = f"{type(error).__name__}: {first_line}"
            raise self.refusal(f"JAX cannot trace it ({cause}). {self.contract}") from error
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise self.refusal(f"it did not return two values. {self.contract}")
        return returned[0], returned[1]

    def as_arrays(self, *values: Any) -> list[jax.Array]:
        with suppress(TypeError, ValueError):
            return [jnp.asarray(value) for value in values]
        raise self.refusal(f"it returned something that is no array. {self.contract}")
