"""`looks-repaired` on measured data: false alerts in whole lives, and replacements that it finds."""

from dataclasses import replace

import numpy as np

from benchmarks.common import history, row, table
from wearline import Monitor, Readings
from wearline.domain.comparisons import Comparison
from wearline.domain.schema import Schema
from wearline.models.untrained import limit_bundle
from wearline_trainer.preparing import prepare
from wearline_trainer.work import Context

SETS = {
    "battery_hust": {},
    "battery_nasa": {},
    "battery_tju": {"conditions": "celsius,charge_c,discharge_c"},
    "bearing_femto": {"conditions": "rpm,load_n"},
    "bearing_ims": {},
    "bearing_paderborn_varying/with_vibration_9.csv.gz": {"time_column": "run_s"},
    "bearing_paderborn_varying/conditions_temperature_17.csv.gz": {"time_column": "run_s"},
    "crack_alloy_a": {},
    "crack_virkler": {},
    "filter_hse_censored": {},
    "laser_gaas": {},
    "luminosity_smrd": {},
    **{f"cmapss/train_FD00{number}.txt.gz": {} for number in range(1, 5)},
}


def likely_times(bundle, times, values):
    monitor = Monitor(bundle, rules=())
    with monitor.state.engine.without_forecasts():
        outcome = monitor.feed(Readings(["-"] * len(times), times, values), trace=True)
    return [alert["at"] for alert in outcome.alerts if "at" in alert]


def bare_limit(blank, lives):
    """On the sensor that shows wear best, at the level where lives usually end."""
    wear = blank.preparation["wear"]
    best = int(np.abs(wear).argmax())
    name, end = blank.schema.sensors[best], np.nanmedian([one.values[-1, best] for one in lives])
    limit = Comparison(name, ">=" if wear[best] > 0 else "<=", float(end))
    schema = Schema(blank.schema.time_column, "usage", "units", (name,), threshold=limit)
    return limit_bundle(schema, step=blank.step), [best]


def counts(bundle, lives, columns):
    """Lives with a false alert; failed lives; and those of them whose replacement was found."""
    false = failed = found = 0
    for life, following in zip(lives, [*lives[1:], lives[0]], strict=True):
        old, new = life.times - life.origin, following.times - following.origin
        new = new[: len(new) // 3]
        times = np.r_[old, old[-1] + np.median(np.diff(old)) + new - new[0]]
        values = np.r_[life.values, following.values[: len(new)]][:, columns]
        alone = likely_times(bundle, old, life.values[:, columns])
        false, failed = false + bool(alone), failed + life.failed
        found += life.failed and any(
            abs(at - old[-1]) <= 0.03 * old[-1] for at in likely_times(bundle, times, values)
        )
    return np.array([false, failed, found])


def main():
    table(
        "Repairs that nobody reported; each half of a fleet under what the other half taught",
        *(
            "set",
            "lives",
            "false alerts",
            "under a bare limit",
            "replacements",
            "found",
            "under a bare limit",
        ),
    )
    total = np.zeros(6, int)
    for name, roles in SETS.items():
        whole, trained, bare = history(name, **roles), np.zeros(3, int), np.zeros(3, int)
        for half in range(2):
            blank = prepare(replace(whole, records=whole.records[half::2]), Context()).blank
            schema = replace(blank.schema, clock="usage")  # so that the times are ages
            step = blank.step * blank.schema.ticks_per_unit
            bundle = replace(blank, schema=schema, step=step, model="none", params={})
            lives = whole.under(blank.schema).records[1 - half :: 2]
            trained += counts(bundle, lives, slice(None))
            limited, columns = bare_limit(bundle, lives)
            bare += counts(limited, lives, columns)
        cells = [len(whole.records), trained[0], bare[0], trained[1], trained[2], bare[2]]
        total += cells
        row(name, *map(int, cells))
    row("all", *map(int, total))
