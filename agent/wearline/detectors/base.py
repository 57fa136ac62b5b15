"""The calls that a detector answers."""

from abc import ABC, abstractmethod
from typing import Protocol, Self, runtime_checkable

import numpy as np

from wearline.formats.bundle import Bundle
from wearline.models.base import Layout, States, Steps
from wearline.models.signals import Diagnosis, Signal


class Detector(ABC):
    """Its state is laid out as a forecaster's is (see `models/base.py`)."""

    signals: tuple[Signal, ...]
    # `Steps.values` are in the sensors' own units, unless it asks for them as a forecaster has them.
    takes_standardised = False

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
        """Each signal's value [rows]; NaN where there is none."""

    def cannot_score(self, diagnosis: Diagnosis) -> tuple[np.ndarray | bool, np.ndarray | bool]:
        """Where it is still learning, and where the conditions are unfamiliar to it."""
        return False, False


@runtime_checkable
class Explaining(Protocol):
    """A detector that can name the sensors behind its score, which is its first signal."""

    def explain(self, states: States, rows: np.ndarray) -> np.ndarray:
        """[3, rows, sensors]: each sensor's share of the score, its value and its expected value."""
