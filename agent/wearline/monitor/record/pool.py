"""A list of rows for each slot, all in one array, so that a slot costs only what it holds."""

import numpy as np

from wearline.numerics.jit import kernel

_NONE = -1


class Pool:
    """A row's first number is kept in full, and the rest in single precision."""

    def __init__(self, width: int) -> None:
        self._firsts, self._rests = np.zeros(0), np.zeros((0, width - 1), np.float32)
        self._earlier = np.zeros(0, np.int32)  # each row's predecessor in its list
        self._newest = np.full(1, _NONE, np.int32)  # the end of the free list, then of each slot's
        self._room = 0

    def add(self, slots: np.ndarray, rows: np.ndarray) -> None:
        if len(slots) > self._room:
            # Both arrays grow in small steps, because a gateway has little memory.
            self._grow(max(len(slots), len(self._earlier) // 32))
        if (missing := int(slots.max(initial=0)) + 2 - len(self._newest)) > 0:
            more = np.full(missing + len(self._newest) // 8, _NONE, np.int32)
            self._newest = np.concatenate([self._newest, more])
        _add(self._firsts, self._rests, self._earlier, self._newest, slots, rows)
        self._room -= len(slots)

    def rows(self, slot: int, release: bool) -> np.ndarray:
        """A slot's rows, oldest first. With `release`, they leave the pool."""
        found = _rows(self._firsts, self._rests, self._earlier, self._newest, slot + 1, release)
        self._room += len(found) * release
        return found

    def _grow(self, count: int) -> None:
        old = len(self._earlier)
        for part in (self._firsts, self._rests, self._earlier):
            part.resize((old + count, *part.shape[1:]), refcheck=False)
        self._earlier[old], self._earlier[old + 1 :] = self._newest[0], np.arange(count - 1) + old
        self._newest[0], self._room = old + count - 1, self._room + count


@kernel(allocates=False)
def _add(
    firsts: np.ndarray,
    rests: np.ndarray,
    earlier: np.ndarray,
    newest: np.ndarray,
    slots: np.ndarray,
    rows: np.ndarray,
) -> None:
    for i in range(len(slots)):
        place, own = newest[0], slots[i] + 1
        newest[0], earlier[place], newest[own] = earlier[place], newest[own], place
        firsts[place] = rows[i, 0]
        for j in range(rests.shape[1]):
            rests[place, j] = rows[i, 1 + j]


@kernel()
def _rows(
    firsts: np.ndarray,
    rests: np.ndarray,
    earlier: np.ndarray,
    newest: np.ndarray,
    own: int,
    release: bool,
) -> np.ndarray:
    start = newest[own] if own < len(newest) else _NONE
    count, place = 0, start
    while place != _NONE:
        count, place = count + 1, earlier[place]
    found, place = np.empty((count, 1 + rests.shape[1])), start
    for i in range(count - 1, -1, -1):
        found[i, 0] = firsts[place]
        for j in range(rests.shape[1]):
            found[i, 1 + j] = rests[place, j]
        if i == 0 and release:
            earlier[place], newest[0], newest[own] = newest[0], start, _NONE
        place = earlier[place]
    return found
