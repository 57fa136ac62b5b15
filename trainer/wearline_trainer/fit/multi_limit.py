"""Several limits and few failures: each sensor's own path is extended to its limit."""

from dataclasses import replace

from wearline.formats.bundle import Bundle
from wearline.models.untrained import limit_bundle
from wearline_trainer.lives import Fleet
from wearline_trainer.survival import median_life

FEW_FAILURES = 10  # with more, `auto` learns from the failures, whichever limit they reached


def bundle_for(fleet: Fleet, seed: int) -> Bundle:
    """As a config with the same limits gives, but with the history's step and length of life."""
    sensors = tuple(dict.fromkeys(limit.column for limit in fleet.schema.limits))
    schema = replace(fleet.schema, sensors=sensors, conditions=(), facts=(), words=())
    life = median_life(fleet.ends, fleet.failed) * fleet.step if fleet.failed.any() else None
    return replace(limit_bundle(schema, life, fleet.step), seed=seed)
