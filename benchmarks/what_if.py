"""What training learns of the conditions' effect on life, against the truth."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.common import fit, history, row, table
from tests.monitor import test_deadlines
from tests.planning.loads import changing_fleet, loaded_fleet, planned_fleet, unforeseen_fleet
from tests.planning.test_duty import judged
from wearline.planning.acceleration import Z90
from wearline.planning.what_if import Change
from wearline_trainer.acceleration import fit_acceleration
from wearline_trainer.history.read import ReadOptions, read_history
from wearline_trainer.preparing import prepare
from wearline_trainer.simulate.fleet import simulate_fleet
from wearline_trainer.survival import kaplan_meier
from wearline_trainer.work import Context

SEEDS = 40
# The share of life at which wear changes its pace, the new pace, and the cycles that it lasts.
CHANGES = {
    "goes on": (0.5, 1.0),
    "stops for 120 cycles, late in life": (0.85, 0.0, 120),
    "slows to 40 % in mid-life": (0.5, 0.4),
    "doubles in mid-life": (0.5, 2.0),
}


def ratio(bundle, old, new):
    """Of the life at the conditions `new` to that at `old`, with its 90 % range; or why not."""
    change = Change(bundle, [(name, str(x)) for name, x in new.items() if x != old[name]])
    if change.refusal:
        return change.refusal
    reading = np.array([[old.get(name, np.nan) for name in bundle.schema.columns]])
    factors = change.factors(np.ones(1), reading)
    if np.isnan(factors.log[0]):
        return "cannot tell"
    return np.r_[np.exp(factors.log + Z90 * factors.spread * [0, -1, 1]), len(change.warnings)]


def own_basis(lives):
    """The factors do not depend on the model."""
    return fit(lives, "age")


def simulated():
    roles = ReadOptions(conditions="load")
    table(
        f"Life at load 70 over life at 100, in {SEEDS} simulated fleets of each kind",
        *("fleet", "truth", "answered", "median", "within 20 %", "90 % range holds it"),
    )
    for label, truth, make in (
        ("40 pumps, one load each", 1 / 0.49, lambda seed: loaded_fleet(40, seed)),
        ("12 pumps, one load each", 1 / 0.49, lambda seed: loaded_fleet(12, seed)),
        ("40 pumps, three loads a life", 1 / 0.49, lambda seed: loaded_fleet(40, seed, spells=3)),
        ("40 pumps, load has no effect", 1.0, lambda seed: loaded_fleet(40, seed, power=0.0)),
        ("40 pumps, all with the same mix", 1.0, lambda seed: simulate_fleet(40, seed)),
    ):
        bundles = (own_basis(read_history(make(seed), roles)) for seed in range(SEEDS))
        found = [ratio(bundle, {"load": 100}, {"load": 70}) for bundle in bundles]
        if not (answers := [one for one in found if not isinstance(one, str)]):
            row(label, truth, 0, "-", "-", "-")
            continue
        value, low, high, _ = np.array(answers).T
        close, held = np.abs(value / truth - 1) <= 0.2, (low <= truth) & (truth <= high)
        row(label, truth, len(value), float(np.median(value)), int(close.sum()), int(held.sum()))


def _lives_at(lives, conditions):
    places = [lives.schema.columns.index(name) for name in conditions]
    values = list(conditions.values())
    return [one for one in lives.records if np.allclose(one.values[0, places], values)]


def _median_life(records):
    ends = np.array([one.end - one.origin for one in records])
    ages, surviving = kaplan_meier(ends, np.array([one.failed for one in records]))
    return ages[surviving <= 0.5][0] if surviving[-1] <= 0.5 else np.nan


def _shown(found):
    if isinstance(found, str):
        return found
    return "{:.2f} ({:.2f} to {:.2f})".format(*found) + ", with a warning" * bool(found[3])


def measured(name, changes, **roles):
    """The observed ratio is of Kaplan-Meier medians, where half of each group failed."""
    lives = history(name, **roles)
    table(name, "change", "observed", "learned from all", "without the lives at the new value")
    bundle = own_basis(lives)
    for old, changed in changes:
        new, worded = old | changed, dict(lives.schema.words)
        old, new = (
            {key: worded[key].index(x) if key in worded else x for key, x in one.items()}
            for one in (old, new)
        )
        held_out = {id(one) for one in _lives_at(lives, new)}
        rest = replace(lives, records=[one for one in lives.records if id(one) not in held_out])
        found = [ratio(one, old, new) for one in (bundle, own_basis(rest))]
        shown = map(_shown, found)
        observed = _median_life(_lives_at(lives, new)) / _median_life(_lives_at(lives, old))
        label = ", ".join(f"{key} {old[key]} to {x}" for key, x in changed.items())
        row(" ".join([*(worded[key][old[key]] for key in worded), label]), float(observed), *shown)
    blank, fleet, *_ = prepare(lives, Context())
    start = time.process_time()
    fit_acceleration(blank, fleet)
    print(f"\nIt adds {time.process_time() - start:.2f} s of CPU to training.")


def changes_of_load():
    table(
        "`auto`, trained on 40 pumps at one load each: 30 others, some cycles after a change in mid-life",
        *("load", "cycles since", "forecast over truth", "90 % covers"),
    )
    bundle = fit(read_history(loaded_fleet(40, 1), ReadOptions(conditions="load")))
    for before, after in ((72, 100), (100, 72)):
        frame = changing_fleet(30, 7, before, after)
        for since in (3, 6, 20):
            ratio, held = judged(bundle, frame, frame["since"] == since)
            row(f"{before} to {after}", since, float(ratio), float(held))
    noise = np.random.default_rng(0).normal(0, 1.5, 550)
    for first, last in ((62, 102), (102, 62)):
        loads = np.r_[np.linspace(first, last, 150), np.full(400, last)] + noise
        frame = planned_fleet(30, 7, loads.round(1))
        ratio, held = judged(bundle, frame, frame["cycle"] > 30)
        row(f"{first} to {last} over 150 cycles", "from cycle 30", float(ratio), float(held))


def unforeseen():
    table(
        "`auto`, trained on 30 steady pumps: 60 others, from a change that no condition explains",
        *(
            "wear",
            "lives doubted",
            "cycles until then",
            "readings in doubt",
            "held",
            "ok and missed",
        ),
    )
    bundle = fit(read_history(loaded_fleet(30, 1, loads=(78, 82)), ReadOptions(conditions="load")))
    for name, change in CHANGES.items():
        frame = test_deadlines.judged(bundle, unforeseen_fleet(60, 11, *change))[0].query(
            "since > 0"
        )
        doubted = frame[frame["doubted"]]
        waits, missed = doubted.groupby("asset")["since"].min(), ~(frame["doubted"] | frame["held"])
        shares = frame["doubted"].mean(), doubted["held"].mean(), missed.mean()
        row(name, len(waits), float(waits.median()), *map(float, shares))


def main():
    changes_of_load()
    unforeseen()
    simulated()
    measured(
        "luminosity_smrd",
        [({"celsius": 105}, {"celsius": 65}), ({"celsius": 65}, {"celsius": 25})],
        threshold="luminosity<=0.7",
        conditions="celsius",
        time_column="hours",
    )
    nca = {"chemistry": "NCA", "celsius": 25, "charge_c": 0.5, "discharge_c": 1}
    ncm, blend = nca | {"chemistry": "NCM"}, nca | {"chemistry": "NCM_NCA"}
    measured(
        "battery_tju",
        [
            (nca, {"celsius": 35}),
            (nca, {"celsius": 45}),
            (nca, {"charge_c": 0.25}),
            (nca, {"charge_c": 1}),
            (ncm, {"celsius": 45}),
            (blend, {"discharge_c": 2}),
            (blend, {"discharge_c": 4}),
        ],
        conditions="chemistry,celsius,charge_c,discharge_c",
    )
