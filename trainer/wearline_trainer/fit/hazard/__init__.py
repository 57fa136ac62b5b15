"""Fit `hazard`: failure rates ahead of every moment at which an asset was watched."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models.hazard import HazardParams
from wearline_trainer.fit import Fitted, Job, Trained, usual
from wearline_trainer.fit.hazard import landmarks, rare
from wearline_trainer.fit.hazard.fitting import effects, fit_landmarks
from wearline_trainer.fit.hazard.preparing import mostly_censored, prepare
from wearline_trainer.history.records import History
from wearline_trainer.lives import Fleet
from wearline_trainer.work import Context

__all__ = ["Settings", "describe", "fit", "prepare", "train"]


@dataclass(frozen=True)
class Settings:
    horizons: str = ""  # the times for which to give the risk, in the bundle's unit: "168,720"

    def __post_init__(self) -> None:
        if not all(0 < one < np.inf for one in self.within):
            raise InputError(f"horizons={self.horizons}: give numbers above 0, such as 168,720")

    @property
    def within(self) -> list[float]:
        given = self.horizons.strip("[]()").split(",")
        numbers = pd.to_numeric([one for one in given if one.strip()], errors="coerce")
        return sorted(set(np.asarray(numbers, float).tolist()))


def train(history: History, job: Job) -> Trained:
    return usual.train(
        history, job, rare.fit if mostly_censored(history) else usual.fit_and_validate
    )


def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[HazardParams]:
    if settings.horizons:
        raise InputError("--set horizons is for a history in which most lives did not fail")
    channels = landmarks.all_channels(fleet)
    return Fitted(fit_landmarks(landmarks.gather(fleet, channels), channels))


def describe(params: HazardParams, schema: Schema) -> dict[str, Any]:
    names, own = (*schema.sensors, *schema.conditions), params.channels
    factors = np.exp(np.minimum(np.abs(effects(params)), 50))
    return {
        "counters": [names[column] for column in own.columns[own.counts > 0]],
        "risk_factors": {
            names[c]: float(f"{factors[c]:.2g}")
            for c in np.argsort(-factors, kind="stable")
            if c in own.columns
        },
    }
