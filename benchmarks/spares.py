"""The plan's spares against what then happened.

Each held-out life goes through the agent's monitor, which is asked for its estimate at 20 ages. A
fleet is some of those lives, each at a random age. A part that is used up is followed by another of
the lives, from new.
"""

import tempfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import engines, fit, history, row, table
from wearline.config import read_config
from wearline.domain.readings import Readings
from wearline.domain.schema import SECONDS_PER_DAY
from wearline.monitor.estimate import Estimates
from wearline.planning.work import make_plan
from wearline_trainer.history.read import ReadOptions, read_history
from wearline_trainer.simulate.fleet import simulate_fleet

NOW = 1.8e9
AGES, FLEETS = 20, 150


class Moment(NamedTuple):
    estimates: Estimates
    left: float


def _config(bundle, **keys):
    """One count a day, so that a period in days is one in cycles."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fleet.bundle").write_bytes(bundle.to_bytes())
        fleet = {"bundle": "fleet.bundle", "topic": "in/{asset}", "usage_per_day": "1"} | keys
        content = {"mqtt": {"url": "mqtt://localhost"}, "fleets": [fleet]}
        return read_config(content, "", Path(folder)).fleets[0]


def _moments(config, record, random, ages=AGES):
    monitor, done, found = config.settings.monitor(config.name), 0, []
    shares = (np.arange(ages) + random.random(ages)) / ages
    for stop in np.ceil(shares * len(record.times)).astype(int).tolist():
        part = slice(done, done := stop)
        times = record.times[part]
        monitor.feed(Readings([record.asset] * len(times), times, record.values[part]), NOW)
        found.append(Moment(next(monitor.current()), record.end - record.times[stop - 1]))
    return found


def _parts(first, period, lengths, random):
    parts = 0
    while first <= period:
        parts, first = parts + 1, first + random.choice(lengths)
    return parts


def _outcome(config, moments, period, lengths, random):
    plan = make_plan([config], [one.estimates for one in moments], period * SECONDS_PER_DAY, NOW)
    unplanned = {one["asset"] for one in plan["unplanned"]}
    left = {one.estimates.assets[0]: one.left for one in moments}
    days = {
        one["asset"]: (datetime.fromisoformat(one["replace_by"]).timestamp() - NOW)
        / SECONDS_PER_DAY
        for one in plan["work"]
        if one["replace_by"] and one["asset"] not in unplanned
    }
    # A part that an alert puts on the list is fitted within the period, even if its date is later.
    due = {asset: min(day, period) for asset, day in days.items()}
    planned = [asset for asset in left if asset not in unplanned]
    failures = sum(_parts(left[asset], period, lengths, random) for asset in planned)
    used = len(plan["work"]) - len(due)
    used += sum(
        _parts(min(left[asset], due.get(asset, np.inf)), period, lengths, random)
        for asset in planned
    )
    own = plan["spares"][0]
    return (
        *(own["expected"], used, own["p95"], used <= own["p95"]),
        *(own["failures"], failures, failures <= own["failures_p95"]),
    )


def backtest(name, lives, periods, size, **keys):
    """Trained on every other life, and played on the rest; then the other way round."""
    random, outcomes = np.random.default_rng(0), {period: [] for period in periods}
    for half in (0, 1):
        bundle = fit(replace(lives, records=lives.records[half::2]))
        held = replace(lives, records=lives.records[1 - half :: 2]).under(bundle.schema).records
        config, lengths = _config(bundle, **keys), np.array([one.end - one.origin for one in held])
        pool = [_moments(config, record, random) for record in held]
        for period in periods:
            for _ in range(FLEETS):
                # At any one time, long lives are likelier to be the ones in service.
                chosen = random.choice(len(pool), size, replace=False, p=lengths / lengths.sum())
                moments = [pool[life][random.integers(AGES)] for life in chosen]
                outcomes[period].append(_outcome(config, moments, period, lengths, random))
    for period, own in outcomes.items():
        _row(name, size, period, own)


def big_fleets(size, period, trainings=60):
    """Each has a model of its own from only 24 lives, whose error all its assets share."""
    random, outcomes = np.random.default_rng(0), []
    records = read_history(simulate_fleet(3000), ReadOptions(conditions="load"))
    lengths = np.array([one.end - one.origin for one in records.records])
    for number in range(trainings):
        bundle = fit(replace(records, records=records.records[24 * number :][:24]), "age")
        config, held = _config(bundle), records.under(bundle.schema).records[1500:]
        weights = lengths[1500:] / lengths[1500:].sum()
        chosen = random.choice(len(held), size, replace=False, p=weights)
        moments = [_moments(config, held[life], random, 1)[0] for life in chosen]
        outcomes.append(_outcome(config, moments, period, lengths, random))
    _row(f"simulated pumps, by age, {trainings} fleets", size, period, outcomes)


def _row(name, size, period, outcomes):
    expected, used, enough, held, failures, failed, bounded = np.mean(outcomes, axis=0).tolist()
    row(
        name,
        size,
        period,
        expected,
        used,
        enough,
        f"{held:.0%}",
        failures,
        failed,
        f"{bounded:.0%}",
    )


def main():
    table(
        f"Means over {2 * FLEETS} fleets drawn from held-out lives",
        *("set", "assets", "period (cycles)", "expected", "used", "p95", "p95 was enough"),
        *("failures", "failed", "failures_p95 was enough"),
    )
    backtest("FD001", engines(1), (30, 90, 400), 25, costs={"planned": "1", "failure": "10"})
    backtest("battery_hust", history("battery_hust"), (300, 1000), 20)
    big_fleets(200, 60)
