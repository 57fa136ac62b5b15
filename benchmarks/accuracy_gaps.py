"""The range where part of the evidence is missing: late starts, dead sensors, short records."""

from dataclasses import replace

import numpy as np

from benchmarks.common import fit, history, row, table
from wearline.domain.comparisons import Comparison
from wearline.models.allowance import KEY
from wearline.models.distribution import P05, P95
from wearline.models.untrained import limit_bundle
from wearline_trainer.scoring import metrics
from wearline_trainer.scoring.evaluation import run_cases
from wearline_trainer.scoring.predictions import age_only

_SCORES = ("90 % covers", "CRPS", "by age: covers", "CRPS")
_LATE_SHARES = np.array([0.6, 0.7, 0.8, 0.9])
# The sensor that each set follows to a limit.
_PATHS = {
    "battery_hust": "capacity_ah",
    "battery_tju": "capacity_ah",
    "crack_virkler": "crack_mm",
    "crack_alloy_a": "crack_in",
    "laser_gaas": "current_increase_pct",
    "luminosity_smrd": "luminosity",
}


def at_rows(cases, rows):
    pairs = [(case.remaining[at], case.quantiles[at]) for case, at in zip(cases, rows, strict=True)]
    return tuple(map(np.concatenate, zip(*pairs, strict=True)))


def covered(quantiles, truth):
    return (quantiles[:, P05] <= truth) & (truth <= quantiles[:, P95])


def _forecasts(bundle, whole, seen, shares):
    """From the records as they were `seen`, at these shares of the `whole` lives."""
    cases = run_cases(bundle, seen)
    lefts = [(one.end - one.origin) * (1 - shares) for one in whole]
    pairs = zip(cases, lefts, strict=True)
    return at_rows(
        cases, [np.abs(case.remaining[:, None] - left).argmin(0) for case, left in pairs]
    )


def _scores(bundle, whole, seen, shares=metrics.CHECKPOINTS):
    for one in (bundle, age_only(bundle)):
        truth, quantiles = _forecasts(one, whole, seen, shares)
        yield covered(quantiles, truth).mean()
        yield metrics.crps(quantiles, truth).mean()


def _from_half_way(record, knows_age):
    first = np.searchsorted(record.times, (record.origin + record.end) / 2)
    hidden = 0.0 if knows_age else record.times[first] - record.origin
    times, values = record.times[first:] - hidden, record.values[first:]
    return replace(record, times=times, values=values, end=record.end - hidden)


def _without(record, sensor, since):
    values = record.values.copy()
    values[record.times - record.origin >= since * (record.end - record.origin), sensor] = np.nan
    return replace(record, values=values)


def partly_seen(trained):
    """`trained` has each set's bundle and test assets. The key sensor is the one it needs most."""
    table("The same assets, seen in part", "case", "set", *_SCORES)
    cases = {
        "first seen half-way, age known": lambda one, _: _from_half_way(one, True),
        "first seen half-way, age unknown": lambda one, _: _from_half_way(one, False),
        "the key sensor stops half-way": lambda one, key: _without(one, key, 0.5),
        "the key sensor never reports": lambda one, key: _without(one, key, 0.0),
    }
    for label, hide in cases.items():
        for name, (bundle, tests) in trained.items():
            whole = tests.under(bundle.schema).records
            key = bundle.params[KEY]["importance"].argmax()
            shares = _LATE_SHARES if "half-way" in label else metrics.CHECKPOINTS
            row(label, name, *_scores(bundle, whole, [hide(one, key) for one in whole], shares))


def _until(record, age):
    kept = record.times - record.origin <= age
    if kept.all():
        return record
    times = record.times[kept]
    return replace(record, times=times, values=record.values[kept], end=times[-1], failed=False)


def short_records(splits):
    table("Training records that end at their median length", "set", *_SCORES)
    for name, (training, tests) in splits.items():
        age = np.median([one.end - one.origin for one in training.records])
        bundle = fit(replace(training, records=[_until(one, age) for one in training.records]))
        whole = tests.under(bundle.schema).records
        row(name, *_scores(bundle, whole, whole))


def bare_limits():
    """Each record's last level stands in for the limit, so that every one has an end."""
    table("A bare limit, at each tenth of the way", "set", "90 % covers")
    for name, sensor in _PATHS.items():
        lives, held = history(name, sensors=sensor), []
        for one in lives.records[::3]:
            first, last = one.values[0, 0], one.values[-max(len(one.times) // 100, 1) :, 0].mean()
            limit = Comparison(sensor, ">=" if last > first else "<=", float(last))
            step = float(np.median(np.diff(one.times)))
            bundle = limit_bundle(replace(lives.schema, threshold=limit), step=step)
            truth, quantiles = _forecasts(bundle, [one], [one], metrics.CHECKPOINTS)
            held.append(covered(quantiles, truth))
        row(name, np.mean(held))
