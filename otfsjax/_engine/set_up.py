"""The work before a job's first frame: on its devices, within its memory, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
from jaxtyping import PyTree

from otfsjax._base.types import Output, Tree
from otfsjax._engine.identity import key_of_work
from otfsjax._engine.keeping import kept
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.runner import Batch, Runner


class SetUp(NamedTuple):
    """Use it while the runner is ``working``."""

    runner: Runner
    progress: bool | None
    brief: bool = False  # its kernels, as in a `Strategy`

    def map(
        self, kernel: Callable[..., Output], items: PyTree, shared: PyTree, title: str, unit: str
    ) -> Iterator[Output]:
        """``kernel(item, shared)`` as NumPy arrays, an item at a time, so no sum sees a batch."""
        count, shared = len(jax.tree.leaves(items)[0]), self.runner.share(shared)

        def sample(batch: Batch) -> Output:
            chosen = jax.tree.map(lambda field: field.take(batch.indices, 0, mode="wrap"), items)
            return batch.map(kernel, (), chosen, shared, brief=self.brief)

        with progress_bar(count, f"Set-up: {title}", unit, self.progress) as bar:
            for size, found in self.runner.stream(sample, 0, count):
                yield from (jax.tree.map(itemgetter(index), found) for index in range(size))
                bar.update(size)

    def keep(self, step: Callable[..., Output], *inputs: object) -> Output:
        """``step(*inputs, self)``, unless an earlier job has found that. It gives NumPy arrays."""
        runner = self.runner
        key = key_of_work(runner.devices, step, inputs, runner.batched)
        return kept(runner.store, key, lambda: step(*inputs, self))

    def track(self, items: Sequence[Tree], title: str, unit: str) -> Iterator[Tree]:
        """The items, for a loop on the host."""
        with progress_bar(len(items), f"Set-up: {title}", unit, self.progress) as bar:
            for item in items:
                yield item
                bar.update()
