"""`auto`: a weighted mean of other models' quantiles, with its range calibrated.

The weights, and the factors that stretch the range, depend on the members' median life left.
With too few failures to fit those, the forecast may lean on age instead.
"""

from typing import Annotated, Any

import numpy as np

from wearline.formats.params import Array, Params, require, require_rising
from wearline.models import Member, build_filter
from wearline.models.age import AgeFilter
from wearline.models.base import Group, States, Steps, count_stages
from wearline.models.blending import Lean, blend, leaned
from wearline.models.signals import Diagnosis, Signal

MOST_MEMBERS = 8  # bounds the work that a bundle can ask for


class AutoParams(Params):
    members: tuple[Member, ...]
    knots: Annotated[np.ndarray, Array("zones")]  # of the median life left
    # The weights, then the stretch below and above the median.
    blend: Annotated[np.ndarray, Array("zones", "members + 2")]
    lean: Lean | None = None

    def derived_lengths(self) -> dict[str, int]:
        return {"members + 2": len(self.members) + 2}

    def check(self) -> None:
        require(1 <= len(self.members) <= MOST_MEMBERS, "members", "has too few or too many")
        require_rising(self.knots, "knots")
        require((self.blend >= 0).all(), "blend")


class AutoFilter(Group):
    PARAMS = AutoParams

    def __init__(self, params: AutoParams, horizon: int) -> None:
        self.members: dict[str, Any] = {
            f"member {number}": build_filter(one.model, one.params, horizon)
            for number, one in enumerate(params.members)
        }
        self.lean, self._parts = params.lean, dict(self.members)
        if self.lean:
            self._parts["lean"] = AgeFilter(self.lean.age, horizon)
        super().__init__(self._parts)
        self.knots, self.blend, self.horizon = params.knots, params.blend, float(horizon)
        # Indices and stages of different models cannot be averaged, so each signal comes from the
        # member with the most weight that has it.
        heaviest = np.argsort(-self.blend.mean(axis=0)[: len(self.members)], kind="stable")
        ranked = [list(self.members)[k] for k in heaviest]
        self._staged = next((one for one in ranked if count_stages(self.members[one])), ranked[0])
        self.stage_count = count_stages(self.members[self._staged])
        sources: dict[Signal, str] = {}
        for name in ranked:
            sources = dict.fromkeys(self.members[name].signals, name) | sources
        self.signals = tuple(sources)
        self._sources = [name for name in ranked if name in sources.values()]

    def update(self, states: States, steps: Steps) -> None:
        for name, part in self._parts.items():
            part.update(self.own(name, states), steps)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        each = [one.forecast(self.own(name, states), rows) for name, one in self.members.items()]
        quantiles = blend(np.array(each), self.knots, self.blend, self.horizon)
        if not self.lean:
            return quantiles
        by_age = self._parts["lean"].forecast(self.own("lean", states), rows)
        return np.minimum(leaned(quantiles, by_age, self.lean.share, self.lean.near), self.horizon)

    def stage_probabilities(self, states: States, rows: np.ndarray) -> np.ndarray:
        return self.members[self._staged].stage_probabilities(self.own(self._staged, states), rows)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        found: Diagnosis = {}
        for name in self._sources:
            found = self.members[name].diagnose(self.own(name, states), rows) | found
        return found
