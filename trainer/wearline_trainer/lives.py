"""What models learn from: lives cut into steps by the agent's own code. Times are in steps."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from wearline.domain.schema import Schema
from wearline_trainer.survival import median_life


@dataclass(frozen=True)
class Life:
    """One life's steps that have readings. The arrays are as in `models.base.Steps`."""

    asset: str  # one asset may have several lives: keep them in one fold
    index: np.ndarray  # [n] int64, rising, with gaps where no reading came
    age: np.ndarray  # [n]
    values: np.ndarray  # [n, sensors]
    signal: np.ndarray  # [n]
    duty: np.ndarray  # [n, conditions]
    end: float  # the age at failure, or when last known to work; the true RUL is end − age
    failed: bool
    pace: np.ndarray = field(default_factory=lambda: np.empty(0))  # [n], on an equivalent age

    def from_row(self, first: int) -> "Life":
        arrays = ("index", "age", "values", "signal", "duty", "pace")
        return replace(self, **{name: getattr(self, name)[first:] for name in arrays})


def shares_of_life(lives: Iterable[Life]) -> np.ndarray:
    """The share of its life that each step has reached, for all the lives end to end."""
    return np.concatenate([life.age / max(life.end, 1e-9) for life in lives])


@dataclass(frozen=True)
class Fleet:
    schema: Schema
    step: float  # in the schema's unit
    horizon: int
    lives: list[Life]
    # Only `hazard` works these two out, when it prepares a history.
    counts: tuple[float, ...] = ()  # for each sensor, as in `models.hazard.Channels`
    knows_age: bool = True

    @property
    def ends(self) -> np.ndarray:
        return np.array([life.end for life in self.lives])

    @property
    def failed(self) -> np.ndarray:
        return np.array([life.failed for life in self.lives])

    @property
    def failures(self) -> int:
        return int(self.failed.sum())

    @property
    def typical_life(self) -> float:
        return median_life(self.ends, self.failed)

    def subset(self, lives: Iterable[Life]) -> "Fleet":
        return replace(self, lives=list(lives))
