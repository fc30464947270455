"""The benchmarks' own tools."""

import importlib
import sys

import pytest
from support import ROOT


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_jobs_peak_memory_leaves_out_what_ran_before(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    footprint = importlib.import_module("footprint")
    ballast = b"x" * 200_000_000  # it raises this process's peak
    ballast_gb = len(ballast) / 1e9
    assert footprint.peak_gigabytes() > ballast_gb
    assert 0 < footprint.in_own_process(footprint.peak_gigabytes) < ballast_gb
