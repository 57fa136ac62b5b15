"""What each asset has learned. It is too large to copy with each step, so a state only points to it.

A lesson never changes: learning makes a new one. So the rows of an asset's state can share one,
and so can all the assets that have learned nothing beyond their bundle.
"""

import math
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import numpy as np

from wearline.detectors.anomaly.baseline import Baseline, packed_size
from wearline.detectors.anomaly.fitting import fit_baseline
from wearline.detectors.anomaly.memory import Memory
from wearline.detectors.anomaly.track import State, sample_width
from wearline.detectors.base import Notice


@dataclass(frozen=True, eq=False)
class Fitted:
    memory: Memory
    baseline: Baseline
    packed: np.ndarray


@dataclass(frozen=True, eq=False)
class Lesson:
    fitted: Fitted | None = None
    # When each row of the memory was sampled; −inf for one that can never be taken back.
    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    samples: tuple[np.ndarray, ...] = ()  # They wait to join the memory.
    notices: tuple[tuple[Notice, np.ndarray], ...] = ()  # each with the levels before it
    forgotten: float = -math.inf  # the time of the newest notice that it no longer lists


class Lessons:
    def __init__(
        self, trained: Memory | None, groups: np.ndarray, conditions: int, year: float
    ) -> None:
        self._groups, self._year, self.width = groups, year, sample_width(len(groups), conditions)
        # An asset's settled state asks for the fit that its head had a little earlier.
        self._fits: WeakValueDictionary[bytes, Fitted] = WeakValueDictionary()
        self.trained = self.fitted(trained) if trained else None
        self.first = Lesson(self.trained, np.full(len(trained.ranks) if trained else 0, -np.inf))
        self._all = [self.first]
        self._free: list[int] = []
        self.baselines = np.zeros((1, packed_size(len(groups), conditions)), np.float32)
        self.baselines[0] = self.trained.packed if self.trained else 0.0

    def fitted(self, memory: Memory) -> Fitted:
        if not (found := self._fits.get(memory.digest)):
            with np.errstate(all="ignore"):  # Rubbish may overflow, and packing bounds it.
                bounded, baseline = fit_baseline(memory, self._groups, self._year)
            found = Fitted(bounded, baseline, baseline.packed())
            self._fits[memory.digest] = self._fits[found.memory.digest] = found
        return found

    def of(self, state: State, row: int) -> Lesson:
        return self._all[state.progress["lesson"][row, 0]]

    def waiting(self, state: State, row: int) -> tuple[np.ndarray, ...]:
        """All the row's samples that have not joined its memory."""
        held = state.samples[row, : state.progress["waiting"][row, 0] * self.width]
        return *self.of(state, row).samples, held.reshape(-1, self.width).copy()

    def give(self, state: State, row: int, lesson: Lesson) -> None:
        """The lesson takes over the samples that the row held."""
        if not self._free:
            self._make_room(state)
        self._all[place := self._free.pop()] = lesson
        self.baselines[place] = lesson.fitted.packed if lesson.fitted else 0.0
        progress = state.progress[row, 0]
        progress.lesson, progress.waiting = place, 0
        progress.has_baseline, progress.unfitted = (
            bool(lesson.fitted),
            sum(map(len, lesson.samples)),
        )
        progress.share = lesson.fitted.memory.share if lesson.fitted else 1.0

    def _make_room(self, state: State) -> None:
        """Free the lessons that no row points to. The list grows so that this is seldom needed."""
        used = np.zeros(len(self._all), bool)
        used[0] = used[state.progress["lesson"]] = True
        self._free = np.flatnonzero(~used).tolist()
        if (more := int(used.sum()) // 4 + 2 - len(self._free)) > 0:
            self._free += range(len(used), len(used) + more)
            self._all += [self.first] * more
            self.baselines.resize((len(self._all), self.baselines.shape[1]), refcheck=False)
        for place in self._free:
            self._all[place] = self.first
