"""The pure functions let old kernels go."""

import gc
import itertools
from functools import lru_cache, partial

import jax
import numpy as np
import pytest
from support import PAIR

import otfsjax as oj
from otfsjax._engine import crowding, limits, pure


@pytest.fixture
def one_kept(monkeypatch, frozen_heap):
    """The other tests keep their kernels."""
    monkeypatch.setattr(pure, "_jitted", lru_cache(1)(pure._jitted.__wrapped__))
    monkeypatch.setattr(crowding, "_caches", [pure._jitted])


def live_kernels():
    gc.collect()
    return len(jax.devices()[0].client.live_executables())


def still(paths):
    return oj.Paths(np.ones((2, paths)), np.zeros((2, paths)), np.zeros((2, paths)))


def coded(n):
    block = oj.TransportBlock(2 * n, "qpsk", 0.5)
    block.decode(np.where(block.encode(np.zeros((n, block.size), int)), -4.0, 4.0))


def slope(n):
    def energy(gain):
        matrices = oj.effective_channel(PAIR, oj.Grid(2, 1), still(n)._replace(gain=gain))
        return matrices.real.sum()

    jax.grad(energy)(still(n).gain)


CALLS = {
    "block": coded,
    "propagate": lambda n: oj.propagate(PAIR, oj.Grid(2 * n, 1), still(n), np.ones((2, n))),
    "time_signal": lambda n: oj.time_signal(PAIR, oj.Grid(2 * n, 1), np.ones((2, n))),
    "se": lambda n: oj.spectral_efficiency(PAIR, oj.Grid(2, 1), still(n), -np.arange(n)),
    "draw_paths": oj.draw_paths,
    "grad": slope,
}


@pytest.mark.parametrize("name", CALLS)
def test_a_new_shape_takes_the_place_of_an_old_one(one_kept, name):
    CALLS[name](23)
    before = live_kernels()
    CALLS[name](29)
    assert live_kernels() == before


@pure.bounded_jit(static=1)
def scaled(factor, values):
    return factor * values


def test_a_shape_that_is_kept_compiles_once(one_kept, compilations):
    assert [scaled(3, np.full(2, value)).sum() for value in (1.0, 2.0)] == [6, 12]
    compilations.clear()
    scaled(3, np.zeros(2))
    assert not compilations


def test_kernels_go_before_the_memory_maps_run_out_even_under_vmap(one_kept, monkeypatch):
    jax.vmap(partial(scaled, 2))(np.ones((2, 3)))
    before, shares = live_kernels(), iter([1.0])
    monkeypatch.setattr(limits, "used_share_of_maps", lambda: next(shares, 0.0))
    pure._make_room_once_in.cache_clear()
    jax.vmap(partial(scaled, 2))(np.ones((5, 3)))
    assert live_kernels() == before


def test_jaxs_own_caches_go_last_and_seldom(one_kept, monkeypatch):
    cleared = []
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    monkeypatch.setattr(pure, "_shapes_seen", itertools.count(pure.MOST_TRACED - 1))
    for length, times in [(1, 0), (2, 1), (3, 1)]:
        jax.eval_shape(partial(scaled, 2), np.ones(length))
        assert len(cleared) == times
    monkeypatch.setattr(limits, "used_share_of_maps", lambda: 1.0)
    scaled(2, np.ones(4))
    assert len(cleared) == 2
