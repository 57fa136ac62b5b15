"""`anomaly` with its defaults over two years of real running, through the agent's own monitor.

*In alarm* is the share of the rows, after the start, at which the alert stands. *Found at*: in eight
copies, one sensor starts to rise in the second year, by its healthy range each month. The figure is
the median size, in ranges, at which an alert that the untouched copy lacks has stood for two days.
"""

import logging
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import wearline_trainer
from benchmarks.common import DATA, row, table
from tests.support.configured import settings_of
from tests.support.fans import NOISE, SENSORS, fan, slow, usual
from wearline import Monitor, Readings

DAY, YEAR, MONTH = 86_400.0, 365 * 86_400.0, 30 * 86_400.0
COPIES, MISSED, WARNING_DAYS = 8, 2.5, 60


class Plant(NamedTuple):
    name: str
    frame: pd.DataFrame  # with the columns asset and time
    sensors: list[str]
    conditions: list[str]


def transformers():
    files = sorted((DATA / "transformer_ett").glob("*.csv.gz"))
    frame = pd.concat([pd.read_csv(file).assign(asset=file.name[:5]) for file in files])
    loads = ["HUFL", "HULL", "MUFL", "MULL", "LUFL", "LULL"]
    return Plant("transformers", _dated(frame.rename(columns={"date": "time"})), ["OT"], loads)


def turbines():
    frame = pd.read_csv(DATA / "turbine_edp/daily.csv.gz").rename(columns={"turbine": "asset"})
    columns = list(frame.columns[2:])
    return Plant("turbines", _dated(frame), columns[4:], columns[:4])


def _dated(frame):
    return frame.assign(time=pd.to_datetime(frame["time"])).reset_index(drop=True)


def seconds(frame):
    return (frame["time"] - pd.Timestamp(0)).dt.total_seconds().to_numpy()


def followed(bundle, frame):
    """For one asset's rows: whether the alert stands at each, the estimates, and the alerts."""
    times, values = seconds(frame), frame[list(bundle.schema.columns)].to_numpy(float)
    estimates, alerts = Monitor(bundle).traced(Readings(["a"] * len(times), times, values))
    alerts = [one for one in alerts if one["rule"] == "anomaly"]
    changes = [pd.Timestamp(one["time"]).timestamp() for one in alerts]
    stands = np.array([False, *(one["state"] == "firing" for one in alerts)])
    return stands[np.searchsorted(changes, times, "right")], estimates, alerts


def starts(plant, **keys):
    """By name: the bundle, the rows that it runs over, and the time at which it starts to count."""
    frame, times = plant.frame, seconds(plant.frame)
    first = times < times.min() + YEAR
    roles = {"sensors": plant.sensors, "conditions": plant.conditions}
    trained = wearline_trainer.train(frame[first], model="anomaly", **roles)
    learning = settings_of(time_column="time", learn="30d", **roles, **keys).bundle
    return {
        "learn: 30d": (learning, frame, times.min() + MONTH),
        "trained on a year": (trained, frame[~first], times.min() + YEAR),
    }


def found_at(plant, bundle, frame, untouched, seed):
    random, begin = np.random.default_rng(seed), seconds(plant.frame).min()
    asset, sensor = random.choice(sorted(untouched)), random.choice(plant.sensors)
    whole = plant.frame[plant.frame["asset"] == asset]
    healthy = np.ptp(whole[sensor][seconds(whole) < begin + YEAR].quantile([0.01, 0.99]))
    own, start = frame[frame["asset"] == asset], begin + YEAR + random.uniform(30, 270) * DAY
    size = np.maximum(seconds(own) - start, 0.0) / MONTH
    own, size = own[size <= MISSED + 0.1], size[size <= MISSED + 0.1]
    alarm = followed(bundle, own.assign(**{sensor: own[sensor] + healthy * size}))[0]
    extra = alarm & ~untouched[asset][: len(own)]
    began = np.maximum.accumulate(np.where(extra & ~np.r_[False, extra[:-1]], size, 0.0))
    return min(size[extra & (size - began >= 2 * DAY / MONTH - 1e-9)], default=np.inf)


def warned(plant, frame, alarms):
    """The second year's faults with an alert that began in the weeks before them."""
    faults = pd.read_csv(DATA / "turbine_edp/faults.csv", parse_dates=["Timestamp"])
    faults = faults[faults["Timestamp"].dt.year == 2017]
    count = 0
    for asset, time in zip(faults["Turbine_ID"], faults["Timestamp"], strict=True):
        began = seconds(frame[frame["asset"] == asset])[np.diff(alarms[asset], prepend=0) > 0]
        days = (time.timestamp() - began) / DAY
        count += bool(((days > 0) & (days <= WARNING_DAYS)).any())
    return f"{count} of {len(faults)}"


def worn_fan(seed, months, sigmas, memory):
    """Hourly for 14 months. After the first, `temp` rises by so many standard deviations in `months`."""
    frame, random = fan(14 * 720, seed), np.random.default_rng(seed)
    size = sigmas * np.clip((frame["hours"] - 720) / (months * 720), 0.0, 1.0)
    noise = slow(random, len(frame), 1, memory)[:, 0]
    temp = usual("temp", frame["speed"]) + NOISE["temp"] * (noise + size)
    return frame.assign(temp=temp, time=pd.to_datetime(frame["hours"] + 450_000, unit="h")), size


def ramps(seeds=3):
    header = "rise, standard deviations", "noise", "never", "1 month", "6 months", "a year"
    table("Simulated, `learn: 30d`: the rise at which the last alert began, median", *header)
    keys = {"sensors": SENSORS, "conditions": ["speed"]}
    bundle = settings_of(time_column="time", learn="30d", **keys).bundle
    for (name, memory), sigmas in product((("white", 0.0), ("wandering", 0.95)), (5, 10, 20, 60)):
        quiet = sum(len(followed(bundle, worn_fan(k, 1, 0, memory)[0])[2]) for k in range(seeds))
        found = []
        for months, seed in product((1, 6, 12), range(seeds)):
            frame, size = worn_fan(seed, months, sigmas, memory)
            alarm = followed(bundle, frame)[0]
            found.append(size[np.flatnonzero(~alarm)[-1]] if alarm[-1] else np.inf)
        medians = np.median(np.reshape(found, (3, seeds)), axis=1)
        cells = (f"{one:.1f}" if one < np.inf else "missed" for one in medians)
        row(sigmas, name, f"{quiet} alerts", *cells)


def main():
    real()
    ramps()


def real(copies=COPIES):
    logging.getLogger("wearline_trainer").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", UserWarning)
    header = (
        "in alarm, %",
        "no score, %",
        "alerts a month",
        "found at",
        "missed",
        "faults warned of",
    )
    table("Two years of running", "data", "start", *header)
    for plant in (transformers(), turbines()):
        for name, (bundle, frame, start) in starts(plant).items():
            alarms, counted, unscored, alerts = {}, [], [], 0
            for asset, own in frame.groupby("asset"):
                alarms[asset], estimates, _ = followed(bundle, own)
                counted.append(alarms[asset][after := seconds(own) >= start])
                unscored.append(np.isnan(estimates.diagnosis["anomaly"][after]))
                alerts += (np.diff(alarms[asset], prepend=0) > 0).sum()
            months = len(alarms) * (seconds(frame).max() - start) / MONTH
            sizes = np.array([found_at(plant, bundle, frame, alarms, k) for k in range(copies)])
            row(
                plant.name,
                name,
                *(f"{100 * np.concatenate(part).mean():.1f}" for part in (counted, unscored)),
                f"{alerts / months:.2f}",
                f"{np.median(sizes):.2f}",
                int((sizes > MISSED).sum()),
                warned(plant, frame, alarms) if plant.name == "turbines" else "-",
            )
