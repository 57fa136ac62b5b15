"""`auto`: a weighted mean of other models' quantiles, with its range calibrated.

The weights, and the factors that stretch the range, depend on the members' median life left.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np

from wearline.formats.catalog import MODELS
from wearline.formats.params import (
    Array,
    Params,
    load_part,
    require,
    require_rising,
)
from wearline.models import FILTERS, build_filter, params_type
from wearline.models.base import Diagnosing, Layout, States, Steps, count_stages
from wearline.models.blending import blend
from wearline.models.diagnosis import Diagnosis

MOST_MEMBERS = 8  # bounds the work that a bundle can ask for


class Member(Params):
    model: str
    params: Params  # of the type that `model` takes

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        model = stored.get("model", "")
        known = isinstance(model, str) and model in FILTERS
        require(known and not MODELS[model].blends, "model", "is not one that auto blends")
        params = load_part(params_type(model), stored.get("params"), "params")
        return cls(model=model, params=params)


class AutoParams(Params):
    members: tuple[Member, ...]
    knots: Annotated[np.ndarray, Array("knots")]  # of the median life left
    # The weights, then the stretch below and above the median.
    blend: Annotated[np.ndarray, Array("knots", "members + 2")]

    def derived_lengths(self) -> dict[str, int]:
        return {"members + 2": len(self.members) + 2}

    def check(self) -> None:
        require(1 <= len(self.members) <= MOST_MEMBERS, "members", "has too few or too many")
        require_rising(self.knots, "knots")
        require((self.blend >= 0).all(), "blend")


class AutoFilter:
    PARAMS = AutoParams

    def __init__(self, params: AutoParams, horizon: int) -> None:
        self.members = [build_filter(one.model, one.params, horizon) for one in params.members]
        self.knots, self.blend = params.knots, params.blend
        self.horizon = float(horizon)
        ends = np.cumsum([len(member.fresh()) for member in self.members])
        self.parts = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        # Indices and stages of different models cannot be averaged: the heaviest member speaks.
        heaviest = np.argsort(-self.blend.mean(axis=0)[: len(self.members)], kind="stable")
        ranked: list[tuple[Any, slice]] = [(self.members[k], self.parts[k]) for k in heaviest]
        self._staged = next((pair for pair in ranked if count_stages(pair[0])), ranked[0])
        self.stage_count = count_stages(self._staged[0])
        self._speakers = _speakers(ranked)

    def fresh(self) -> tuple[np.ndarray, ...]:
        return tuple(part for member in self.members for part in member.fresh())

    def layout(self) -> Layout:
        return {
            f"member {number} {name}": fields
            for number, member in enumerate(self.members)
            for name, fields in member.layout().items()
        }

    def update(self, states: States, steps: Steps) -> None:
        for member, part in zip(self.members, self.parts, strict=True):
            member.update(states[part], steps)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        pairs = zip(self.members, self.parts, strict=True)
        forecasts = np.array([member.forecast(states[part], rows) for member, part in pairs])
        return blend(forecasts, self.knots, self.blend, self.horizon)

    def stage_probabilities(self, states: States, rows: np.ndarray) -> np.ndarray:
        member, part = self._staged
        return member.stage_probabilities(states[part], rows)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        found: Diagnosis = {}
        for member, part in self._speakers:
            found = member.diagnose(states[part], rows) | found
        return found


def _speakers(ranked: list[tuple[Any, slice]]) -> list[tuple[Any, slice]]:
    """The members that have a field which no heavier one has."""
    speakers, known = [], set[str]()
    for member, part in ranked:
        if isinstance(member, Diagnosing):
            fresh = tuple(one[None] for one in member.fresh())
            if fields := set(member.diagnose(fresh, np.zeros(1, np.int64))) - known:
                speakers.append((member, part))
                known |= fields
    return speakers
