"""The benchmarks' own tools."""

import importlib
import json
import os
import sys
import time
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import ROOT

from otfsjax._engine import kernels


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_jobs_peak_memory_leaves_out_what_ran_before(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    footprint = importlib.import_module("footprint")
    ballast = b"x" * 200_000_000  # it raises this process's peak
    ballast_gb = len(ballast) / 1e9
    assert footprint.peak_gigabytes() > ballast_gb
    assert 0 < footprint.in_own_process(footprint.peak_gigabytes) < ballast_gb


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("gpu")


def one_more_on_the_card():
    return {"se": [5.0 + kernels.takes_batches(jax.devices()[0])]}


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_case_that_is_wrong_crashes_or_hangs_is_reported_and_the_rest_go_on(
    gpu, monkeypatch, tmp_path, capsys
):
    Check, good = gpu.gpu_right.Check, partial(dict, se=[5.0])
    cases = [
        Check("wrong", one_more_on_the_card, {"se": 0.4}),
        Check("crashes", partial(os._exit, 7), {"se": 0.4}),
        Check("raises", partial(int, "x"), {"se": 0.4}),
        Check("hangs", partial(time.sleep, 600), {"se": 0.4}),
        Check("good", good, {"se": 0.4}),
    ]
    monkeypatch.setattr(gpu.gpu_cases, "checks", lambda _: cases)
    monkeypatch.setattr(gpu, "fair_deadline", lambda end, left, _: 0 if len(left) == 2 else end)
    monkeypatch.setattr(sys, "argv", ["gpu.py", "right", "--rehearse", f"--out={tmp_path}/a.json"])
    assert gpu.main() == 1
    found = json.loads((tmp_path / "a.json").read_text())["right"]
    assert {name: case.get("error", "ok").splitlines()[0] for name, case in found.items()} == {
        "wrong": "se is off by 1, where 0.4 is allowed",
        "crashes": "card: it died with status 7",
        "raises": "card: ValueError: invalid literal for int() with base 10: 'x'",
        "hangs": "card: it overran its share of the time",
        "good": "ok",
    }
    assert "Failed: " in capsys.readouterr().out


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
def test_without_a_gpu_it_says_so_and_fails(gpu, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["gpu.py"])
    with pytest.raises(SystemExit, match="(?s)no GPU.*--rehearse"):
        gpu.main()


@pytest.mark.parametrize(
    ("card", "cpu", "words"),
    [([np.nan], [1], "NaN"), ([1, 1], [1], "shape"), ([0], [0], "too near zero")],
)
def test_values_that_prove_nothing_do_not_pass(gpu, card, cpu, words):
    with pytest.raises(gpu.Failure, match=words):
        gpu.gpu_right.gaps({"se": card}, {"se": cpu}, {"se": 0.01})


@pytest.mark.parametrize("lanes", [1, 4])
def test_every_case_gets_time_though_all_overrun(gpu, monkeypatch, lanes):
    clock = [0.0]
    monkeypatch.setattr(
        sys.modules["gpu_workers"], "time", SimpleNamespace(monotonic=lambda: clock[-1])
    )
    for turns_left in range(9, 0, -1):
        clock.append(gpu.fair_deadline(450, [1] * lanes * turns_left, lanes))
    assert np.diff(clock) == pytest.approx(range(90, 0, -10))
    clock.append(0.0)
    assert gpu.fair_deadline(450, [4] * lanes + [1] * 8 * lanes, lanes) == 225


def test_work_is_counted_in_every_turn_of_a_loop(gpu):
    def goes_on(matrix):
        return matrix[0, 0].real > 0

    def program(matrix):
        thrice = jax.lax.fori_loop(0, 3, lambda _, a: a @ a, matrix)
        return jax.lax.while_loop(goes_on, lambda a: jax.lax.fft(a, "FFT", (8,)), thrice)

    counting = sys.modules["gpu_work"]
    work = counting.work_of(jax.make_jaxpr(program)(np.ones((8, 8), "complex64")))
    found = counting.totals(work, {"goes_on": 10})
    assert found["float32"] == 3 * 8 * 8**3 + 10 * 8 * 5 * 8 * 3 and found["float64"] == 0
    # In and out; three arrays for a product and two for an FFT; two for a result that is handed on.
    assert found["bytes"] == pytest.approx(512 * (2 + 3 * (3 + 2) + 10 * (2 + 2)), rel=0.01)
