"""The devices at hand, and their free memory."""

import math
import os

import jax
import psutil

from otfsjax._base.checks import refusal
from otfsjax._engine.cards import unclaimed_bytes
from otfsjax._engine.floors import PROCESS_BYTES, USABLE_SHARE
from otfsjax._engine.limits import memory_limit

Devices = tuple[jax.Device, ...]

GUESSED_CARD_BYTES = 8e9  # free, where nothing will tell


def free_bytes(device: jax.Device) -> float:
    if device.platform != "cpu":
        # bytes_limit is only JAX's share of the whole card, whoever else is using it.
        stats = device.memory_stats() or {}
        in_use = stats.get("bytes_in_use", 0)
        pooled = stats.get("pool_bytes", in_use)
        limit = stats.get("bytes_limit") or math.inf  # only the default allocator has one
        most = min(limit, pooled + unclaimed_bytes(device))
        return USABLE_SHARE * (most - in_use if most < math.inf else GUESSED_CARD_BYTES)
    # A plan counts PROCESS_BYTES itself. Whatever more the process holds is not ours to use.
    held = psutil.Process().memory_info().rss
    most = min(psutil.virtual_memory().available + held, memory_limit())
    return USABLE_SHARE * max(most - max(held - PROCESS_BYTES, 0), 0)


def local_devices(device: str) -> Devices:
    try:
        return tuple(jax.local_devices(backend=None if device == "auto" else device))
    except (RuntimeError, AssertionError):  # JAX asserts when JAX_PLATFORMS leaves it no backend
        if platforms := os.environ.get("JAX_PLATFORMS"):
            reason = "JAX finds no device there. Unset it, or install a cuda extra."
            raise refusal("JAX_PLATFORMS", platforms, reason) from None
        reason = (
            "JAX finds no such device here. For an NVIDIA GPU, install a cuda extra (cuda13 or "
            "cuda12) and check the driver. Or use device=auto."
        )
        if "SUBMITIT_LOCAL_JOB_ID" in os.environ:
            reason = "submitit_local hides the GPUs unless you set hydra.launcher.gpus_per_node=1."
        raise refusal("device", device, reason) from None
