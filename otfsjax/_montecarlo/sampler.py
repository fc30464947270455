"""One batch of draws: the paths, and each candidate scheme's rates and controls on them."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._channel.fading import Fading, draw
from otfsjax._channel.paths import Paths
from otfsjax._montecarlo.controls import Probes, fading_controls
from otfsjax._montecarlo.devices import Kernel, Machine
from otfsjax._montecarlo.study import Study
from otfsjax._montecarlo.tally import Samples
from otfsjax._rates.layout import shape_of
from otfsjax._rates.linalg import each
from otfsjax._rates.loading import Loading
from otfsjax._rates.methods import Solver
from otfsjax._rates.structured import Rates, System, structured_rates

# Independent sequences of draws from one seed.
SCORING, TWINS, TRAINING = range(3)
TWINS_PER_DRAW = 8


class Stream(NamedTuple):
    seed: Any
    sequence: Any
    fading: Fading

    @classmethod
    def of(cls, seed: int, sequence: int, fading: Fading) -> "Stream":
        return cls(np.array(seed, np.int64), np.array(sequence, np.uint32), fading)

    def key(self, index: jax.Array) -> jax.Array:
        """A draw's key depends on its index alone, never on the batch or the device."""
        root = jax.random.key(self.seed, impl="threefry2x32")
        return jax.random.fold_in(jax.random.fold_in(root, self.sequence), index)


def nth_draw(Q: int, index: jax.Array, stream: Stream) -> Paths:
    return draw(stream.key(index), stream.fading, Q)


def rates(system: System, solver: Solver, paths: Paths, load: tuple[Loading, Any]) -> Rates:
    """The paths come in float64, and the loading sets the precision."""
    loading, rho = load
    gain = paths.gain.astype(jnp.result_type(rho.dtype, jnp.complex64))
    paths = Paths(gain, paths.delay.astype(rho.dtype), paths.doppler.astype(rho.dtype))
    return structured_rates(system, solver, paths, loading, rho)


def twin_control(system: System, solver: Solver, drawn: tuple[Paths, Any], constants: Any) -> Any:
    """The ideal pulse's rate on this draw, less its mean on fresh draws of the same law.

    That has a mean of zero, and the fresh draws' noise enters the standard error by itself.
    """
    (paths, index), (stream, load) = drawn, constants
    keys = jax.random.split(stream.key(index), TWINS_PER_DRAW)
    fresh = jax.vmap(lambda key: draw(key, stream.fading, system.scheme.Q))(keys)
    every = jax.tree.map(lambda one, more: jnp.concatenate([one[None], more]), paths, fresh)
    se = each(lambda twin: rates(system, solver, twin, load).se, every, solver.batched)
    return (se[0] - se[1:].mean(0))[..., None]


@lru_cache(maxsize=128)
def _kernel(function: Callable, static: tuple, devices: tuple, batched: bool) -> Kernel:
    return Kernel(partial(function, *static), devices, batched)


def kernel(machine: Machine, function: Callable, *static: Any, batched: bool = False) -> Kernel:
    """Studies of the same shape get the same kernel, and so share its compilation."""
    return _kernel(function, static, machine.devices, batched or machine.solver.batched)


class Source:
    """The paths of a study's draws, by index."""

    def __init__(self, study: Study, machine: Machine, sequence: int = SCORING) -> None:
        self._own = study.paths
        if study.profile:
            self.fading = Fading.of(study.profile, study.nu_max)
            self._stream = machine.share(Stream.of(study.seed, sequence, self.fading))
            self._draw = kernel(machine, nth_draw, study.scheme.Q, batched=True)

    def __call__(self, indices: np.ndarray) -> Paths:
        if self._own is None:
            return self._draw(indices, self._stream)
        return Paths(*(np.take(field, indices, 0, mode="clip") for field in self._own))


class Sampler:
    def __init__(self, study: Study, machine: Machine, sequence: int = SCORING) -> None:
        grid, dtype = study.grid, np.dtype(study.precision)
        self.candidates = study.scheme._candidates(grid)
        self._machine, self._source = machine, Source(study, machine, sequence)
        rho = (10 ** (np.array(study.snr_db) / 10)).astype(dtype)
        self._loads, self._systems = [], []
        for scheme in self.candidates:
            loading = Loading.of(scheme, grid, dtype)
            loading = loading.with_power(scheme._owner(grid), np.array(study.power_db, dtype))
            self._loads.append(machine.share((loading, rho)))
            host = scheme._host(among_candidates=len(self.candidates) > 1)
            self._systems.append(System(host, grid, study.pulse, study.receiver))
        self._probes = self._twin_stream = None
        if study.estimator == "control_variates":
            self._probes = machine.share(Probes.of(study, self._source.fading))
            # A twin pays only where the ideal pulse breaks a dense matrix into tiny blocks.
            orders = [shape_of(self.candidates[0], grid, p).order for p in (study.pulse, "ideal")]
            if orders == ["dense", "subcarriers"]:
                self._twin_stream = machine.share(Stream.of(study.seed, TWINS, self._source.fading))

    def __call__(self, first: int, chosen: Iterable[int]) -> dict[int, Samples]:
        """The samples of the chosen candidates, on the batch that starts at draw ``first``."""
        machine = self._machine
        indices = np.arange(first, first + machine.batch, dtype=np.uint32)
        paths = self._source(indices)
        shared = []
        if self._probes is not None:
            shared = [np.asarray(kernel(machine, fading_controls)(paths, self._probes))]
        batch = {}
        for candidate in chosen:
            system, load = self._systems[candidate], self._loads[candidate]
            solved = kernel(machine, rates, system, machine.solver)(paths, load)
            se, power = (np.asarray(values, float) for values in solved)
            controls = [np.empty((*se.shape, 0)), *shared]
            if self._twin_stream is not None:
                twin = System(system.scheme, system.grid, "ideal")
                control = kernel(machine, twin_control, twin, machine.solver)
                controls.append(np.asarray(control((paths, indices), (self._twin_stream, load))))
            batch[candidate] = Samples(se, np.concatenate(controls, -1), power)
        return batch
