"""Healthy fans whose sensors follow their speed, and faults to put into them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

SENSORS = ["vib", "temp", "amps"]
NOISE = {"vib": 0.05, "temp": 0.5, "amps": 0.1}
LEARN = {"learn": "200", "sensors": SENSORS, "conditions": ["speed"]}


def fan(rows, seed=0, asset="a", level=0.0, spacing=1.0, speed=1400):
    random = np.random.default_rng(seed)
    hours = spacing * np.arange(1, rows + 1)
    speed = speed + 150 * np.sin(hours / 7) + random.normal(0, 20, rows)
    frame = pd.DataFrame({"asset": asset, "hours": hours, "speed": speed})
    return frame.assign(
        **{
            name: usual(name, speed, level) + random.normal(0, NOISE[name], rows)
            for name in SENSORS
        }
    )


def usual(name, speed, level=0.0):
    share = speed / 1000
    return {"vib": 2 + share, "temp": 40 + 20 * share, "amps": 10 + 3 * share**2}[name] + (
        level * NOISE[name]
    )


def shifted(frame, name, sigmas, start, stop=None):
    """By so many standard deviations of the noise, in these rows."""
    added = np.zeros(len(frame))
    added[start:stop] = sigmas * NOISE[name]
    return frame.assign(**{name: frame[name] + added})


def slow(random, rows, count, memory):
    noise = random.normal(size=(rows + 300, count)) * np.sqrt(1 - memory**2)
    return lfilter([1.0], [1.0, -memory], noise, axis=0)[300:]
