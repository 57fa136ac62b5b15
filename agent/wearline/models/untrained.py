"""Bundles made from nothing but a config, for a fleet that has no history."""

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.features.preparation import UNLIMITED, neutral_preparation
from wearline.formats.bundle import MAX_HORIZON, Bundle
from wearline.models.multi_limit import LimitsParams
from wearline.models.trend import untrained_params

_STEPS_A_LIFE = 400  # Training cuts a life into as many steps.
# Wide, since the life is only a guess. The exact value is arbitrary.
_HORIZON_LIVES = 20
# Until an asset has shown its usual changes, a jump of this share of the limit is suspect.
_FIRST_JUMP = 0.25


def limit_bundle(schema: Schema, life: float | None = None, step: float | None = None) -> Bundle:
    """`life` is a rough guess, if there is one. It and `step` are in the schema's unit.

    With no limit in the schema, the bundle has no model: it serves plain rules and findings.
    """
    finest = 1 / 60 if schema.clock == "wall" else 1.0
    step = step or (life / _STEPS_A_LIFE if life else finest)
    typical = life / step if life else MAX_HORIZON / _HORIZON_LIVES
    if not 2 <= typical <= MAX_HORIZON / _HORIZON_LIVES:
        raise InputError(f"a step of {step:g} does not suit a life of {life:g} {schema.unit}")
    preparation, limits = neutral_preparation(schema), schema.limits
    places = np.array([schema.sensors.index(limit.column) for limit in limits], int)
    preparation["untrained"] = float(bool(limits))
    for place, limit in zip(places[::-1], limits[::-1], strict=True):
        preparation["jumps"][place] = _FIRST_JUMP * abs(limit.value) or UNLIMITED
        preparation["wear"][place] = 1.0 if limit.rising else -1.0
    if len(limits) == 1:
        params = untrained_params(limits[0].value, limits[0].rising, typical if life else None)
        model, stored = "trend", params.to_stored()
    elif limits:
        several = LimitsParams(
            sensors=places.astype(float),
            limits=np.array([limit.value for limit in limits]) - preparation["center"][places],
            rising=np.array([limit.rising for limit in limits], float),
            life=typical if life else 0.0,
        )
        model, stored = "limits", several.to_stored()
    else:
        model, stored = "none", {}
    horizon = int(typical * _HORIZON_LIVES)
    bundle = Bundle(schema, step, horizon, typical, 0, preparation, model, stored)
    return bundle.with_stored_summary({"life": {"median": life} if life else None})
