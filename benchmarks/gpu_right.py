"""The part ``right``: a job gives the same numbers on the card as on the CPU."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from gpu_workers import JAXS_SHARE, Failure, Side, Worker

from otfsjax._engine import devices, kernels
from otfsjax._engine.exhaustion import lack_of_memory
from otfsjax._engine.runner import Batch, Runner

LEAST_TOLERANCES = 10  # the CPU's values span this many, or else zeros would pass
NO_WORKSPACE = "INTERNAL: Failed to create cuFFT batched plan with scratch allocator"

Values = dict[str, np.ndarray]


class Scarcity(NamedTuple):
    """Too little memory on the card for all the job's draws at once, in GB."""

    told: float = math.inf  # what the plan believes to be free
    allowed: float = math.inf  # what the allocator will give


class Check(NamedTuple):
    name: str
    job: Callable[[], Mapping[str, Any]]
    tolerances: dict[str, float]  # the largest difference allowed in each of its variables
    scarcity: Scarcity | None = None
    cost: float = 1  # its share of the time, where a plain SE has 1


def _values(check: Check) -> Values:
    result = check.job()
    return {name: np.asarray(result[name]) for name in check.tolerances}


def _refusing_beyond(gigabytes: float) -> Callable[..., kernels.Compiled]:
    """A CPU's allocator has no limit, so in a rehearsal this stands in for the card's."""
    really_compiled = kernels.Kernel.compiled

    def refuse(*_: object) -> None:
        raise jax.errors.JaxRuntimeError(NO_WORKSPACE)

    def compiled(kernel: kernels.Kernel, *inputs: object) -> kernels.Compiled:
        real = really_compiled(kernel, *inputs)
        return real._replace(executable=refuse) if real.call_bytes > 1e9 * gigabytes else real

    return compiled


def _on_card(check: Check, rehearsing: bool) -> tuple[Values, dict[str, Any]]:
    """Also each size of batch that was tried, and the errors that made it smaller."""
    if check.scarcity is None:
        return _values(check), {}
    free = 1e9 * min(check.scarcity.told, 1e6) + devices.PROCESS_BYTES * rehearsing
    batches, errors = [], []
    start_batch, expect, shrink = Batch.__init__, Runner.expect, Runner._shrink

    def noting_batch(batch: Batch, runner: Runner, first: int, count: int) -> None:
        start_batch(batch, runner, first, count)
        batches.append(len(batch.indices))

    def noting_draws(runner: Runner, draws: int) -> None:
        expect(runner, draws)
        batches.append(draws)

    def noting_error(runner: Runner, error: Exception) -> None:
        errors.append(lack_of_memory(error))  # the error itself would keep its arrays alive
        shrink(runner, error)

    with ExitStack() as patches:
        patch = mock.patch.object
        patches.enter_context(patch(devices, "free_bytes", lambda _: free))
        patches.enter_context(patch(Batch, "__init__", noting_batch))
        patches.enter_context(patch(Runner, "expect", noting_draws))
        patches.enter_context(patch(Runner, "_shrink", noting_error))
        if rehearsing:
            stand_in = _refusing_beyond(check.scarcity.allowed)
            patches.enter_context(patch(kernels.Kernel, "compiled", stand_in))
        values = _values(check)
    return values, {"batches": list(dict.fromkeys(batches)), "errors": list(filter(None, errors))}


def gaps(card: Values, cpu: Values, tolerances: dict[str, float]) -> dict[str, float]:
    """The largest difference in each variable."""
    found = {}
    for name, tolerance in tolerances.items():
        ours, theirs = (np.asarray(side[name], complex) for side in (card, cpu))
        if ours.shape != theirs.shape:
            raise Failure(f"{name} has the shape {ours.shape}, and on the CPU {theirs.shape}")
        if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
            raise Failure(f"{name} holds NaN or infinity")
        if not abs(theirs).max() > LEAST_TOLERANCES * tolerance:
            raise Failure(f"{name} is too near zero for its tolerance to tell anything")
        found[name] = float(abs(ours - theirs).max())
    return found


def run(check: Check, machine: dict[str, Any], deadline: float, record: dict[str, Any]) -> None:
    """Fills in the record, and raises `Failure` if the check does not hold."""
    rehearsing = machine["rehearsal"]
    card = Side("card", rehearsing)
    if check.scarcity and not rehearsing:
        share = JAXS_SHARE * min(check.scarcity.allowed / machine["card_limit_gb"], 1)
        card = card._replace(memory_share=share)
    with (
        Worker(card, partial(_on_card, check, rehearsing), deadline) as on_card,
        Worker(Side("cpu", rehearsing), partial(_values, check), deadline) as on_cpu,
    ):
        values, halving = on_card.answer()
        record |= halving | {"tolerances": check.tolerances}
        record["gaps"] = gaps(values, on_cpu.answer(), check.tolerances)
    for name, gap in record["gaps"].items():
        if gap > check.tolerances[name]:
            raise Failure(
                f"{name} is off by {gap:.2g}, where {check.tolerances[name]:g} is allowed"
            )
    if halving and 2 * halving["batches"][-1] > halving["batches"][0]:
        raise Failure("the batch was not halved")


HEADING = "the largest difference from the CPU / its tolerance"


def row(record: dict[str, Any]) -> str:
    cells = [
        f"{name} {gap:.1g}/{record['tolerances'][name]:g}"
        for name, gap in record.get("gaps", {}).items()
    ]
    if "batches" in record:
        cause = f" after: {record['errors'][0][:100]}" if record["errors"] else ""
        cells.append(f"batch {' > '.join(map(str, record['batches']))}{cause}")
    return ", ".join(cells)
