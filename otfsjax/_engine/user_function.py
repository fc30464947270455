"""A JAX function that the user gave as a setting: called with care, and identified."""

import hashlib
import uuid
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Integer

from otfsjax._base.checks import SettingError, name_of, parameter_of, refusal
from otfsjax._base.types import Output, Settings
from otfsjax._engine.kernels import numerics
from otfsjax._engine.traced import traced_digest

_UNKNOWN = "unidentified"

# One way in which a function will be called: what calls it, and the shapes of the arguments.
Call = tuple[Callable[..., object], Sequence[jax.ShapeDtypeStruct]]


@dataclass(frozen=True)
class _Skeleton:
    """A callable pytree without its arrays. Its other leaves are compared by their addresses."""

    structure: Any
    addresses: tuple[int, ...]
    leaves: tuple[Any, ...] = field(compare=False)  # None in place of an array
    has_digest: bool = field(default=False, compare=False)

    def _identity(self) -> None:
        """For a kept kernel's key. The digest beside the skeleton says all, if there is one."""
        if not self.has_digest:
            raise TypeError("Nothing tells what this function computes.")


@dataclass(frozen=True)
class UserFunction:
    """A pytree, whose leaves are the function's arrays if that is a pytree too."""

    arrays: list[Any]
    skeleton: _Skeleton = field(metadata={"static": True})
    digest: str = field(default="", kw_only=True, metadata={"static": True})

    key: ClassVar[str]  # of the setting
    contract: ClassVar[str]  # what the function should take and return
    fault_reason: ClassVar[str]  # for values that cannot be used

    @classmethod
    def wrap(cls, function: object, opaque: bool, *fields: Any) -> Self | None:
        """Return None for a setting that is no function.

        An ``opaque`` function keeps its arrays to itself, as constants of what it traces to.
        """
        if not callable(function):
            return None
        leaves, structure = jax.tree.flatten(function, is_leaf=lambda _: opaque)
        are_arrays = [isinstance(leaf, jax.Array | np.ndarray) for leaf in leaves]
        pairs = list(zip(leaves, are_arrays, strict=True))
        others = tuple(None if is_array else leaf for leaf, is_array in pairs)
        skeleton = _Skeleton(structure, tuple(map(id, others)), others)
        return cls([leaf for leaf, is_array in pairs if is_array], skeleton, *fields)

    @property
    def function(self) -> Callable[..., Any]:
        arrays = iter(self.arrays)
        leaves = [next(arrays) if leaf is None else leaf for leaf in self.skeleton.leaves]
        return jax.tree.unflatten(self.skeleton.structure, leaves)

    @property
    def name(self) -> str:
        return name_of(self.function)

    @property
    def is_closure(self) -> bool:
        """Whether it may read values that are not among its arrays, and that can change."""
        return any(leaf is not None for leaf in self.skeleton.leaves)

    def gets_prior(self, in_rounds: bool) -> bool:
        """Without turbo rounds, a parameter ``prior`` that has a default is the user's own."""
        prior = parameter_of(self.function, "prior")
        return prior is not None and (in_rounds or prior.default is prior.empty)

    def identify(self, calls: Iterable[Call]) -> Self:
        """Add a digest of what it traces to, so that an edited function is not mistaken."""
        with numerics():
            digests = [traced_digest(call, *inputs) for call, inputs in calls]
        if None in digests:
            return replace(self, digest=f"{_UNKNOWN}-{uuid.uuid4().hex}")
        digest = hashlib.sha256(b"".join(filter(None, digests))).hexdigest()
        return replace(self, skeleton=replace(self.skeleton, has_digest=True), digest=digest)

    @property
    def is_identified(self) -> bool:
        """If not, its digest is used only once, so that nothing of its run is used again."""
        return not self.digest.startswith(_UNKNOWN)

    def identity(self) -> Settings:
        """What stands for it among a job's settings."""
        return {self.key: self.name, f"{self.key}_sha256": self.digest}

    def refusal(self, reason: str) -> SettingError:
        return refusal(self.key, self.name, reason)

    def fault(self) -> SettingError:
        return self.refusal(self.fault_reason)

    def call(self, *arguments: object, **keywords: object) -> Any:
        try:
            with jax.default_matmul_precision("highest"):
                return self.function(*arguments, **keywords)
        except Exception as error:
            first_line, _, _ = str(error).partition("\n")
            cause = f"{type(error).__name__}: {first_line}"
            raise self.refusal(f"JAX cannot trace it ({cause}). {self.contract}") from error

    def call_for_pair(self, *arguments: object, **keywords: object) -> tuple[Any, Any]:
        returned = self.call(*arguments, **keywords)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise self.refusal(f"it did not return two values. {self.contract}")
        return returned[0], returned[1]

    def call_on_samples(self, *arguments: Array) -> Array:
        """For a function that returns as many samples as its last argument has."""
        (changed,), samples = self.as_arrays(self.call(*arguments)), arguments[-1]
        if changed.shape != samples.shape:
            raise self.refusal(
                f"it returned the shape {changed.shape}. Return the shape {samples.shape}: one "
                "value for each sample."
            )
        return changed

    def as_arrays(self, *values: Any) -> list[jax.Array]:
        with suppress(TypeError, ValueError):
            return [jnp.asarray(value) for value in values]
        raise self.refusal(f"it returned something that is no array. {self.contract}")


def switch_case(
    function: Callable[[Any], Output], cases: Sequence[Hashable], index: Integer[Array, ""] | int
) -> Output:
    """``function(cases[index])`` for a traced index. Equal cases are traced once."""
    distinct = list(dict.fromkeys(cases))
    branch = jnp.array([distinct.index(case) for case in cases])[index]
    return lax.switch(branch, [partial(function, case) for case in distinct])
