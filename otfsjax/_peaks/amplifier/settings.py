"""The amplifier's settings, and the limits that it must keep. Imports no JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from otfsjax._base.checks import positive_number, real_number, refusal
from otfsjax._base.settings import (
    Group,
    Setting,
    list_settings,
    require_default,
    stored_settings,
    without,
)
from otfsjax._base.types import Settings

# By the bits in a symbol: TS 38.101-1, 6.4.2.1, from a secondary source. The first is from memory.
MOST_EVM = {1: 0.30, 2: 0.175, 4: 0.125, 6: 0.08, 8: 0.035}
WIDEST_BACKOFF_DB = 100


def most_evm(bits: int) -> float:
    """A constellation of another size has the limit of the next larger one, or of the largest."""
    return next((limit for size, limit in MOST_EVM.items() if size >= bits), MOST_EVM[8])


def _function(key: str, value: object) -> object:
    if not callable(value):
        reason = "give a JAX function of the samples, or leave it out for Rapp's model."
        raise refusal(key, value, reason)
    return value


def _backoff(key: str, value: object) -> float:
    backoff_db = real_number(key, value, "dB")
    if abs(backoff_db) > WIDEST_BACKOFF_DB:
        raise refusal(key, value, f"give a number within {WIDEST_BACKOFF_DB} dB of 0.")
    return backoff_db


@dataclass(frozen=True, kw_only=True)
class Amplification(Group):
    """The amplifier (task=errors or papr, with power_limit=amplifier)"""

    amplifier: Setting[Callable[..., Any], Callable[..., Any] | None] = Setting(
        None,
        _function,
        "your JAX function from one user's samples to those that it sends, which saturates at an "
        "input amplitude of about 1",
        key="",
        unset="Rapp's model",
    )
    amplifier_smoothness: Setting[float, float] = Setting(
        2.0,
        positive_number,
        "p in Rapp's model, y = x (1 + abs(x)^2p)^(-1/2p)",
        key="amplifier.smoothness",
    )
    amplifier_min_aclr_db: Setting[float, float] = Setting(
        30.0,
        real_number,
        "the limit on leakage: the output's power over the distortion's in an adjacent channel",
        "dB",
        key="amplifier.min_aclr_db",
    )
    amplifier_backoff_db: Setting[float, float | None] = Setting(
        None,
        _backoff,
        "how far each user's mean output is below the reference power, whatever the limits say",
        "dB",
        key="amplifier.backoff_db",
        unset="the least that meets the limits",
    )

    def check_amplifier(self, power_limit: str) -> None:
        if power_limit != "amplifier":
            for name in list_settings(Amplification):
                reason = "it needs power_limit=amplifier. Give that, or leave it out."
                require_default(self, name, reason)
        elif self.amplifier:
            reason = "it is Rapp's, and amplifier is your function. Leave it out."
            require_default(self, "amplifier_smoothness", reason)

    def settings_in_use(self) -> Settings:
        settings = {key: value for key, value in stored_settings(self).items() if value is not None}
        return without(settings, "amplifier_smoothness") if self.amplifier else settings
