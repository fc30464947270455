"""The results of a set-up, kept for later jobs: in this process, and in ``cache_dir``."""

import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable

import jax
import numpy as np

from otfsjax._base.types import Output
from otfsjax._engine.store import Store, has_room_for

MOST_HELD_BYTES = 4e8
MOST_HELD = 256

_held: OrderedDict[tuple[Store | None, str], object] = OrderedDict()  # the last to be used last
_lock = threading.Lock()


def _arrays(result: object) -> list[np.ndarray]:
    return [leaf for leaf in jax.tree.leaves(result) if isinstance(leaf, np.ndarray)]


def _count_bytes(result: object) -> int:
    return sum(array.nbytes for array in _arrays(result))


def _hold(store: Store | None, key: str, result: object) -> None:
    for array in _arrays(result):
        array.flags.writeable = False  # later jobs get these same arrays
    if _count_bytes(result) > MOST_HELD_BYTES:
        return
    with _lock:
        _held[store, key] = result
        while len(_held) > MOST_HELD or _count_bytes(list(_held.values())) > MOST_HELD_BYTES:
            _held.popitem(last=False)


def stored(store: Store | None, key: str | None, compute: Callable[[], Output]) -> Output:
    """The tree of NumPy arrays that the store has under this key, or else is given."""
    if store is None or key is None:
        return compute()
    if content := store.read(key):
        return pickle.loads(content)
    result = compute()
    if has_room_for(_count_bytes(result)):
        store.write(key, pickle.dumps(result))
    return result


def kept(store: Store | None, key: str | None, compute: Callable[[], Output]) -> Output:
    """The same, and this process holds the latest ones too. Without a key, nothing is kept."""
    if key is None:
        return compute()
    with _lock:
        if (store, key) in _held:
            _held.move_to_end((store, key))
            return _held[store, key]  # type: ignore[return-value]
    result = stored(store, key, compute)
    _hold(store, key, result)
    return result
