"""How hard an asset has been worked: running means of its operating conditions.

The sensors are read net of the conditions, which hides that a heavy load shortens life.
"""

import math
from typing import Annotated, ClassVar

import numpy as np

from wearline.formats.params import Array, Params, require
from wearline.formats.versioned import Versioned
from wearline.models.base import Steps, branch
from wearline.numerics.jit import kernel

# A running mean's weights fall as exp(−DECAY × time / span), which is the usual meaning of span.
DECAY: Versioned[float] = 2.0
# In a state, weights and means come in pairs: first over the whole life, then over the recent span.
_AGE, _WEIGHTS, _MEANS = 0, 1, 3


class Duty(Params):
    """For each condition in `columns`: its mean over the life, and over the last `span` steps."""

    columns: Annotated[np.ndarray, Array("conditions", dtype=np.int64)]
    start: Annotated[np.ndarray, Array("conditions")]  # the means until a condition is read
    span: float

    FIELDS: ClassVar[dict[str, int | slice]] = {
        "age": _AGE,
        "weights": slice(_WEIGHTS, _WEIGHTS + 2),
        "means": slice(_MEANS, None),
    }

    def check(self) -> None:
        require((self.columns >= 0).all(), "columns")
        require(self.span > 0, "span")

    @property
    def width(self) -> int:
        return 2 * len(self.columns)

    def fresh(self) -> np.ndarray:
        return np.r_[np.zeros(_MEANS), np.repeat(self.start, 2)].astype(np.float32)

    def update(self, state: np.ndarray, steps: Steps) -> None:
        if self.columns.max(initial=-1) >= steps.duty.shape[1]:
            raise ValueError("the duty uses a condition that does not exist")
        duty = steps.duty.take(self.columns, axis=1)
        _update(state, steps.source, steps.target, steps.age, duty, self.span)

    def table(self, state: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return state[rows, _MEANS:]


@kernel()
def _update(
    state: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    ages: np.ndarray,
    duty: np.ndarray,
    span: float,
) -> None:
    for i in range(len(source)):
        row = branch(state, source[i], target[i])
        if np.isnan(duty[i].sum()):
            continue
        row[_WEIGHTS + 1] *= math.exp(-DECAY * max(ages[i] - row[_AGE], 0.0) / span)
        row[_AGE] = ages[i]
        for k in range(2):
            row[_WEIGHTS + k] += 1.0
            for condition in range(duty.shape[1]):
                at = _MEANS + 2 * condition + k
                row[at] += (duty[i, condition] - row[at]) / row[_WEIGHTS + k]
