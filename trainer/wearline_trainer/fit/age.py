"""Fit `age`: the fleet's survival curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models.age import AgeFilter, AgeParams
from wearline.models.distribution import P05, P50, P95
from wearline_trainer.fit import Fitted
from wearline_trainer.lives import Fleet
from wearline_trainer.survival import smooth_survival
from wearline_trainer.work import Context


@dataclass(frozen=True)
class Settings:
    """The survival curve has nothing to set."""


def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[AgeParams]:
    return Fitted(fit_curve(fleet))


def fit_curve(fleet: Fleet) -> AgeParams:
    if not fleet.failed.any():
        raise InputError(
            "no life ended in a failure, so age alone says nothing; give a --threshold"
        )
    ends = np.maximum(fleet.ends, 0.5)
    shortest = ends[fleet.failed].min()
    dense = np.geomspace(0.7 * shortest, 1.3 * ends.max(), 96)
    sparse = np.geomspace(0.05 * shortest, 2 * fleet.horizon, 40)
    ages = np.unique(np.r_[0.0, dense, sparse].astype(np.float32)).astype(float)
    hazard = -np.log(np.maximum(smooth_survival(ends, fleet.failed, ages), 1e-200))
    # A floor under the hazard keeps survival falling, even beyond the oldest asset seen.
    floor = np.where(ages[1:] > ends.max(), 4 / ends.max(), 1e-4 / ends.max())
    rises = np.maximum(np.diff(hazard), floor * np.diff(ages))
    return AgeParams(ages=ages, hazard=np.r_[0.0, np.cumsum(rises)])


def describe(params: AgeParams, schema: Schema) -> dict[str, Any]:
    life = AgeFilter(params, int(params.ages[-1])).at(np.zeros(1))[0]
    return {"life_steps_p05_p50_p95": life[[P05, P50, P95]].round(1).tolist()}
