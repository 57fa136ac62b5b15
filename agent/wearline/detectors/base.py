"""The calls that a detector answers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import IntEnum
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from wearline.formats.bundle import Bundle
from wearline.models.base import Layout, States, Steps
from wearline.models.signals import Diagnosis, Signal

Learned = dict[str, Any]  # plain data, as the store packs it
VIEWS = ("value", "relation", "noise")  # the ways in which a sensor can be off


class Unscored(IntEnum):
    """Why a detector has no score to be trusted. Each has the name of the status that it gives."""

    NO = 0
    WARMING_UP = 1
    LEARNING = 2
    BLIND = 3
    UNFAMILIAR = 4


class Detector(ABC):
    """Its state is laid out as a forecaster's is (see `models/base.py`).

    It is given the steps' values and conditions in their own units.
    """

    signals: tuple[Signal, ...]
    # The places of each component's sensors. With any, its score and its alarm are by `part_key`.
    components: Mapping[str, np.ndarray] = MappingProxyType({})

    @classmethod
    @abstractmethod
    def of(cls, bundle: Bundle) -> Self | None:
        """The detector for this bundle's fleet, or None if it does not apply there."""

    @abstractmethod
    def fresh(self) -> tuple[np.ndarray, ...]: ...

    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def update(self, states: States, steps: Steps) -> Diagnosis:
        """Take the steps. Returns each score [steps] for its latch; NaN where it must not count."""

    @abstractmethod
    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        """Each signal's value [rows], and each component's score; NaN where there is none."""

    def unscored(self, states: States, rows: np.ndarray) -> np.ndarray:
        """[rows] of Unscored."""
        return np.zeros(len(rows), np.int64)

    def is_lost(self, states: States, rows: np.ndarray) -> np.ndarray:
        """[rows] whether unfamiliar conditions have kept it from scoring for long."""
        return np.zeros(len(rows), bool)


class Explanation(NamedTuple):
    moves: np.ndarray  # [3, rows, sensors] each one's own score, its value and its expected value
    views: np.ndarray  # [rows, sensors] places in VIEWS
    unwatched: np.ndarray  # [rows, sensors] those whose values tell it nothing


@runtime_checkable
class Explaining(Protocol):
    """A detector that can name the sensors behind its score, which is its first signal."""

    def explain(self, states: States, rows: np.ndarray) -> Explanation: ...

    def bands(self, states: States, row: int, times: np.ndarray, duty: np.ndarray) -> np.ndarray:
        """[3, steps, sensors] for a life's past steps: the expected value, and its band's edges."""


class Notice(NamedTuple):
    """What an event tells a detector."""

    time: float  # in steps of the calendar, as `Steps.time`
    kind: Literal["renewed", "normal from", "normal"]
    sensors: tuple[str, ...] = ()  # none for all
    steps: float = 0.0  # about how many lie between "normal from" and its "normal"


@runtime_checkable
class Learning(Protocol):
    """A detector whose state holds what the record may not give again. That outlasts a life."""

    learned_parts: tuple[str, ...]  # the parts of its state that `recall` fills

    def remember(self, states: States, row: int) -> Learned: ...

    def recall(self, states: States, row: int, learned: Learned) -> bool:
        """Returns whether it suits this bundle. The steps that it came from teach nothing again."""

    def prepare_rerun(
        self,
        states: States,
        row: int,
        notices: Sequence[Notice],
        final: float,
        thinned: tuple[float, float],
    ) -> list[Notice]:
        """Of all the asset's notices, those that it must yet heed. It has taken back what they undo.

        Notices up to the time `final` are no longer listed, and stand. It learns nothing from the
        steps within `thinned`.
        """

    def heed(self, states: States, row: int, notice: Notice) -> list[str]:
        """Returns the scores whose alarms end at once."""
