"""The memory of a GPU that no process holds, as NVIDIA's own tool reports it."""

import math
import os
import subprocess
from contextlib import suppress
from typing import NamedTuple

import jax

_QUERY = ["nvidia-smi", "--query-gpu=index,uuid,name,memory.free", "--format=csv,noheader,nounits"]


class _Card(NamedTuple):
    number: str  # in the order of the PCI bus
    uuid: str
    name: str
    free_bytes: float  # infinite if the tool will not tell


def _bytes(mebibytes: str) -> float:
    try:
        return 2**20 * float(mebibytes)
    except ValueError:  # such as "[N/A]" or "[Insufficient Permissions]"
        return math.inf


def _cards() -> list[_Card]:
    cards = []
    with suppress(OSError, subprocess.SubprocessError):
        report = subprocess.run(_QUERY, capture_output=True, text=True, timeout=20).stdout
        for line in report.splitlines():
            with suppress(ValueError):  # a card that does not answer gets a sentence
                number, uuid, *name, mebibytes = line.split(", ")
                cards.append(_Card(number, uuid, ", ".join(name), _bytes(mebibytes)))
    return cards


def _possible_cards(device: jax.Device, cards: list[_Card]) -> list[_Card]:
    """The cards that the device could be. CUDA numbers the fastest first, unless told not to."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").replace(" ", "").split(",")
    place = device.local_hardware_id
    label = visible[place] if place < len(visible) and visible[place] else str(place)
    if label.startswith("MIG") or "MIG" in device.device_kind:
        return []  # a slice has memory of its own, and the tool lists only whole cards
    if not label.isdecimal():
        return [card for card in cards if card.uuid.startswith(label)]
    same_kind = [card for card in cards if card.name == device.device_kind]
    if same_kind == cards or os.environ.get("CUDA_DEVICE_ORDER") == "PCI_BUS_ID":
        return [card for card in same_kind if card.number == label]
    return same_kind


def unclaimed_bytes(device: jax.Device) -> float:
    """The least free memory of the cards that the device could be; infinite if one is unknown."""
    free = [card.free_bytes for card in _possible_cards(device, _cards())]
    return min(free) if free and math.inf not in free else math.inf
