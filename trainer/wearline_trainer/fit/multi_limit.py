"""Several limits and few failures: each sensor's own path is extended to its limit."""

from dataclasses import replace
from functools import partial

from wearline.models.multi_limit import LimitsParams
from wearline.models.untrained import limit_bundle
from wearline_trainer.fit import Job, Trained, age
from wearline_trainer.fit.leaning import fit_lean
from wearline_trainer.history.records import History
from wearline_trainer.lives import Fleet
from wearline_trainer.preparing import Prepared, prepare
from wearline_trainer.preparing.stepping import to_fleet

FEW_FAILURES = 10  # With this many, `auto` learns from the failures, whichever limit they reached.


def train(history: History, job: Job) -> Trained:
    """Make the bundle that a config with these limits gives, with the history's step and life."""
    _, fleet, dropped, _ = prepare(history, job.context, job.step)
    job.context.note("Each sensor is followed to its own limit, and the first to reach it counts.")
    if unused := ", ".join(fleet.schema.conditions):
        job.context.note(f"It does not use {unused}, so a change of duty shows only as wear does.")
    sensors = tuple(dict.fromkeys(limit.column for limit in fleet.schema.limits))
    dropped |= dict.fromkeys(sorted(set(fleet.schema.sensors) - set(sensors)), "has no limit")
    schema = replace(fleet.schema, sensors=sensors, conditions=(), facts=(), words=())
    life = fleet.typical_life * fleet.step if fleet.failed.any() else None
    blank = replace(limit_bundle(schema, life, fleet.step), seed=job.context.seed)
    fleet, params = to_fleet(blank, history), LimitsParams.from_stored(blank.params)
    lean, validation = fit_lean(fleet, blank.model, partial(_unfitted, params), job.context)
    age_only = age.fit_curve(fleet) if fleet.failed.any() else None
    # With no failure there is no life to scale the alerts by, as under a bare limit.
    own = {"validation": validation} if age_only else {"life": None, "outlasting": 0.0}
    return Trained(
        blank.model, Prepared(blank, fleet, dropped), replace(params, lean=lean), age_only, own
    )


def _unfitted(params: LimitsParams, _: Fleet) -> LimitsParams:
    return params
