"""A fleet of pumps that wear out, each at its own pace and under a changing load."""

import numpy as np
import pandas as pd

_START = pd.Timestamp("2026-01-05", tz="UTC")
_LOADS = (60.0, 80.0, 100.0)

# Each has its value when new, its change by failure, its change for each point of load, its noise,
# and its number of decimals.
_SENSORS = {
    "vibration": (0.60, 0.90, 0.004, 0.05, 3),
    "temperature": (68.0, 14.0, 0.15, 1.1, 2),
    "pressure": (5.20, -0.70, 0.02, 0.07, 3),
    "current": (31.0, 2.5, 0.25, 0.5, 2),
}


def simulate_fleet(
    assets: int = 40, seed: int = 0, clock: str = "usage", life: float = 150.0, first: int = 1
) -> pd.DataFrame:
    """Every pump runs to failure. On the wall clock, readings are an hour apart."""
    random, frames = np.random.default_rng(seed), []
    for number in range(first, first + assets):
        length = max(int(life * random.lognormal(0.0, 0.25)), 8)
        cycle = np.arange(1, length + 1)
        steepness = random.normal(3.5, 0.3)
        wear = np.expm1(steepness * cycle / length) / np.expm1(steepness)
        load = random.choice(_LOADS, length)
        columns = {"asset": f"pump-{number}", "cycle": cycle, "load": load}
        for name, (new, change, by_load, noise, decimals) in _SENSORS.items():
            own = random.normal(0.0, 0.5 * noise) + change * random.normal(1.0, 0.04) * wear
            values = new + own + by_load * (load - 80.0) + random.normal(0.0, noise, length)
            columns[name] = values.round(decimals)
        frames.append(pd.DataFrame(columns))
    frame = pd.concat(frames, ignore_index=True)
    if clock == "wall":
        times = _START + pd.to_timedelta(frame["cycle"], unit="h")
        frame["cycle"] = times.dt.strftime("%Y-%m-%dT%H:%M:%SZ")
        frame = frame.rename(columns={"cycle": "time"})
    return frame
