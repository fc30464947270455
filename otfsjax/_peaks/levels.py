"""How often a signal's power is above each level, and the level that it seldom passes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from otfsjax._peaks.resolution import COUNTED_DB, LEVELS_DB, PEAK_SHARE, STEPS_PER_DB

ROUNDING_DB = 1e-4  # a constant envelope is not above its own level

ByLevel = Float[np.ndarray, " levels"]


def shares_above(power: Float[Array, " samples"]) -> Float[Array, " counted"]:
    power_db = 10 * jnp.log10(power) - ROUNDING_DB
    steps = jnp.ceil((power_db - float(COUNTED_DB[0])) * STEPS_PER_DB)
    levels_below = jnp.clip(steps, 0, len(COUNTED_DB)).astype(jnp.int32)
    counts = jnp.bincount(levels_below, length=len(COUNTED_DB) + 1)
    return (len(power) - counts.cumsum()[:-1]).astype(power.dtype) / len(power)


def power_beyond(power: Float[Array, " samples"]) -> Float[Array, ""]:
    """The mean of what the samples have in excess of the last counted level."""
    return jnp.maximum(power - float(10 ** (COUNTED_DB[-1] / 10)), 0).mean()


def share_of_energy_above(
    level_db: float, counted: Float[np.ndarray, " counted"], beyond: float, mean_power: float
) -> float:
    """The share of the energy in the ``PEAK_SHARE`` of samples above this level over the mean.

    What they have in excess of the level is the integral of the shares above it.
    """
    level = mean_power * 10 ** (level_db / 10)
    powers = np.maximum(10 ** (COUNTED_DB / 10), level)
    excess = np.trapezoid(np.minimum(counted, PEAK_SHARE), powers) + beyond
    return float((PEAK_SHARE * level + excess) / mean_power)


def over_mean(counted: Float[np.ndarray, " counted"], mean_power: float) -> ByLevel:
    """Values counted at ``COUNTED_DB``, interpolated at ``LEVELS_DB`` over the mean power."""
    return np.interp(LEVELS_DB + 10 * np.log10(mean_power), COUNTED_DB, counted)


def _level_db(ccdf: ByLevel, share: float) -> float:
    return float(np.interp(-max(share, np.finfo(float).tiny), -ccdf, LEVELS_DB))


def peak_level_db(ccdf: ByLevel, stderr: ByLevel) -> tuple[float, float]:
    """The level that ``PEAK_SHARE`` of the samples exceed, and its standard error."""
    level_db = _level_db(ccdf, PEAK_SHARE)
    doubt = float(np.interp(level_db, LEVELS_DB, stderr))
    sampling = (_level_db(ccdf, PEAK_SHARE - doubt) - _level_db(ccdf, PEAK_SHARE + doubt)) / 2
    # The shares of a few subcarriers fall in jumps, which may lie anywhere between two levels.
    within_step = 1 / STEPS_PER_DB / 12**0.5
    return level_db, float(np.hypot(sampling, within_step))
