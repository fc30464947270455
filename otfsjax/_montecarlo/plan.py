"""How much memory a study needs, and the batch size and thread count that follow."""

from typing import NamedTuple

import numpy as np

from otfsjax._checks import SettingError
from otfsjax._montecarlo.study import Study
from otfsjax._rates.layout import WINDOW_STEPS, Shape, shape_of
from otfsjax._rates.methods import Solver, cheapest_method, method_costs

GIGABYTE = 1e9
PROCESS_BYTES = 0.6e9  # Python, JAX and its compiler
CPU_BATCH_NS = 100e6  # long enough to hide Python, short enough to waste little at the end
MOST_CPU_BATCH, MOST_GPU_BATCH = 64, 1024
BLOCK = 1024  # draws that a tally holds before it folds them into its sums


class Plan(NamedTuple):
    batch: int  # draws in one call on one device
    threads: int


class Footprint(NamedTuple):
    fixed: float  # bytes
    per_draw: float  # bytes for each draw in flight
    draw_ns: float  # rough time on one CPU core


def _receiver_numbers(study: Study, shape: Shape, solver: Solver, shares: int = 1) -> float:
    """The complex numbers alive while one receiver hears one of ``shares`` parts of the senders."""
    grid, snrs = study.grid, len(study.snr_db)
    sent = (
        grid.M * grid.N
        if shape.order == "dense"
        else max(grid.M, grid.N * (shape.order != "slots"))
    )
    window, size = WINDOW_STEPS[shape.chain] * shape.block, shape.steps * shape.block
    at_once = snrs if solver.batched else 1
    method = cheapest_method(shape, snrs, solver)
    if study.receiver == "lmmse":
        work = 4 * size**2 + at_once * (6 * window**2 + 4 * (window + shape.steps) * size)
    elif method == "elimination":
        work = window**2 * (3 * shape.steps + 5 * (snrs + 4))
    elif method == "cholesky":
        work = at_once * (2 if solver.batched else 1) * 4 * (window**2 + size * shape.block)
    else:
        work = 4 * size**2 + 2 * size * snrs
    return 8 * size * sent / shares + 6 * size * window + work


def footprint(study: Study, solver: Solver) -> Footprint:
    """An upper estimate, from the first candidate, which is the largest."""
    grid, Q, paths, snrs = study.grid, study.scheme.Q, study.path_count, len(study.snr_db)
    candidates = study.scheme._candidates(grid)
    scheme, cells = candidates[0], grid.M * grid.N
    shape, owner = shape_of(scheme, grid, study.pulse), scheme._owner(grid)
    size = shape.steps * shape.block
    owned = np.zeros((Q + 1, grid.M), bool)
    owned[owner, np.arange(grid.M)] = True
    columns = int(owned[:-1].sum(1).max())
    users_at_once = Q if solver.batched else 1

    numbers: float = 6 * Q * paths * (columns * (grid.M + 2 * columns) + 4 * grid.M + 2 * grid.N)
    if scheme._domain.delay:
        numbers += 4 * paths * grid.M**2 * users_at_once
    if scheme._domain.doppler:
        numbers += 6 * Q * paths * grid.N**2
    # A scattered map is cut out of whole rectangles.
    rows = grid.N**2 if shape.order == "dense" else shape.steps
    scattered = Q * columns**2 * rows if columns * grid.N > size * Q else 0
    # A gradient keeps every sender's share.
    in_turn = study.receiver == "optimal" and shape.by_sender and not solver.differentiable
    receiver = _receiver_numbers(study, shape, solver, Q if in_turn else 1)
    numbers += users_at_once * (receiver + 2 * scattered)
    draw_ns = (
        2 * Q * min(method_costs(shape, snrs, solver).values()) + 2e5 + 100 * Q * size * grid.M
    )
    if study.receiver == "joint":
        whole = shape_of(scheme, grid, study.pulse, whole_grid=True)
        numbers += users_at_once * _receiver_numbers(study, whole, solver)
        draw_ns += Q * min(method_costs(whole, snrs, solver).values())
    fixed = PROCESS_BYTES + 60 * Q * cells + 16 * cells * len(candidates)
    fixed += 8 * BLOCK * Q * (len(candidates) * (7 * snrs + Q) + 20 * snrs)
    if study.receiver == "lmmse":
        fixed += 16 * size * (4 * Q * size + 4 * cells)
        draw_ns += Q * snrs * (shape.steps * 3e4 + 4 * size**2 * shape.block)
    per_draw = float(numbers) * (16 if study.precision == "float64" else 8)
    return Footprint(fixed, per_draw, draw_ns)


def _power_of_two_below(value: float, most: int) -> int:
    return 2 ** int(np.log2(np.clip(value, 1, most)))


def plan(study: Study, solver: Solver, free_bytes: float, cores: int, copies: float = 1) -> Plan:
    """``copies`` scales the memory of a draw, for devices that share it or for gradients."""
    fixed, per_draw, draw_ns = footprint(study, solver)
    limit = min(free_bytes, (study.memory_gb or np.inf) * GIGABYTE)
    in_flight = (limit - fixed) // (per_draw * copies)
    if in_flight < 1:
        grid, needed = study.grid, (fixed + per_draw * copies) / GIGABYTE
        capped = limit < free_bytes
        bound = f"memory_gb={study.memory_gb:g}" if capped else f"{limit / GIGABYTE:.3g} GB free"
        raise SettingError(
            f"M={grid.M}, N={grid.N}, Q={study.scheme.Q}: scheme={study.scheme.name} with "
            f"receiver={study.receiver} needs about {needed:.3g} GB of memory, over the limit "
            f"({bound}). {'Raise memory_gb, lower' if capped else 'Lower'} M or N, give fewer "
            "SNRs, or use precision=float32."
        )
    if solver.batched:
        return Plan(_power_of_two_below(in_flight, MOST_GPU_BATCH), 1)
    batch = _power_of_two_below(CPU_BATCH_NS / draw_ns, MOST_CPU_BATCH)
    return Plan(batch, int(min(cores, in_flight)))
