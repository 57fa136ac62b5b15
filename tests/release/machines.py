"""Readings of fans, disk drives and bearings, for the fleets that watch for faults.

They are drawn with `random.random()` alone and then rounded, because only that function is
promised to give the same numbers in every version of Python.
"""

import base64
import functools
import math
import random
import struct

from tests.release.pumps import on_wall_clock

FAN_SENSORS = ["vib", "temp", "amps"]
FAN_BUNDLE = "format-2/watched-site/fans.bundle"
DRIVE_BUNDLE = "format-2/watched-site/drives.bundle"
BURST = {"sample_rate": 8192, "rpm": 1750, "bearing": 6205, "encoding": "int16", "scale": 0.002}
_SAMPLES = 4096
_IMPACTS_PER_TURN = {"outer_race": 3.585, "inner_race": 5.415}


def _noise(chance):
    """Nearly normal, with a standard deviation of 1."""
    return 2 * (sum(chance.random() for _ in range(3)) - 1.5)


def fan(count, seed=0):
    """A healthy fan, whose sensors follow its speed."""
    chance, rows = random.Random(seed), []
    for cycle in range(1, count + 1):
        speed = 1400 + 150 * math.sin(cycle / 7) + 20 * _noise(chance)
        share = speed / 1000
        values = {
            "speed": speed,
            "vib": 2 + share + 0.05 * _noise(chance),
            "temp": 40 + 20 * share + 0.5 * _noise(chance),
            "amps": 10 + 3 * share**2 + 0.1 * _noise(chance),
        }
        rows.append({"cycle": cycle} | {name: round(one, 3) for name, one in values.items()})
    return rows


def raised(rows, *spans, sensor="temp", by=12.0):
    """The sensor reads higher in each span of rows, which is a start and a stop."""
    inside = {k for start, stop in spans for k in range(start, stop)}
    return [
        row | {sensor: round(row[sensor] + by, 3)} if k in inside else row
        for k, row in enumerate(rows)
    ]


def drive(count, errors_from=math.inf, seed=0):
    """A reading a day of a drive that is a year old, with a counter of errors that may leap."""
    chance = random.Random(seed)
    return [
        {
            "cycle": 24 * day,
            "hours": 24 * (365 + day),
            "errors": 80 * (day >= errors_from),
            "temp": round(30 + 3 * _noise(chance), 1),
        }
        for day in range(count)
    ]


@functools.cache
def burst(fault=None, seed=0):
    """Half a second of noise and the shaft's tone, with the ringing impacts of a damaged race."""
    chance, rate, shaft = random.Random(seed), BURST["sample_rate"], BURST["rpm"] / 60
    samples = []
    for number in range(_SAMPLES):
        time = number / rate
        value = _noise(chance) + math.sin(2 * math.pi * shaft * time)
        if fault:
            since = time % (1 / (shaft * _IMPACTS_PER_TURN[fault]))
            value += 9 * math.exp(-900 * since) * math.sin(2 * math.pi * 2600 * since)
        samples.append(round(value / BURST["scale"]))
    return base64.b64encode(struct.pack(f"<{_SAMPLES}h", *samples)).decode()


def bearing(*spells):
    """A reading for each burst. A spell is a number of bursts and their fault, or None."""
    faults = [fault for count, fault in spells for _ in range(count)]
    return [{"cycle": k + 1, "vib": burst(fault, k % 5)} for k, fault in enumerate(faults)]


def dated(stories):
    return {asset: [on_wall_clock(item) for item in story] for asset, story in stories.items()}
