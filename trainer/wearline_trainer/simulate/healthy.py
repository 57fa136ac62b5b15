"""Compressors that seldom fail, read once an hour through two years of shifts and seasons."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

MACHINES = 4
_TIMES = pd.date_range("2023-01-01", "2025-02-26", freq="h", inclusive="left")
_EXPORTED = pd.Timestamp("2025-01-01")  # The eight weeks from here on are "live".
_SHIFT_LOADS = np.repeat([52.0, 84.0, 70.0, 52.0], [6, 8, 8, 2])  # in percent, for each hour
_REPAIR = pd.Timedelta(hours=36)


class Fault(NamedTuple):
    machine: int  # counted from 0; a smaller plant counts round again
    time: pd.Timestamp
    component: str
    remark: str
    weeks: int  # for which it grows before the machine is stopped


BEARING = Fault(1, pd.Timestamp("2023-10-19 10:00"), "bearing", "Noisy bearing replaced", 5)
_COOLER = Fault(2, pd.Timestamp("2024-06-12 14:00"), "cooler", "Clogged oil cooler cleaned", 7)
_MOTOR = Fault(0, pd.Timestamp("2024-11-05 08:00"), "motor", "Burnt contactor replaced", 0)
_FAULTS = (BEARING, _COOLER, _MOTOR)

# A new bearing probe sits deeper in its pocket, so it reads higher from then on. Nothing is wrong.
_PROBE_MACHINE, _PROBE_FITTED, _PROBE_DEGREES = 3, pd.Timestamp("2025-02-18 09:00"), 8.0


class Exports(NamedTuple):
    history: pd.DataFrame
    faults: pd.DataFrame
    later: pd.DataFrame


def simulate_healthy(assets: int = MACHINES, seed: int = 0) -> Exports:
    """The seed changes the weather, the loads and the noise, but not the dates of the faults."""
    weather, *randoms = np.random.default_rng(seed).spawn(1 + assets)
    air, frames = _air(weather), []
    for machine, random in enumerate(randoms):
        frame = _compressor(
            random, air, [one for one in _FAULTS if one.machine % assets == machine]
        )
        if machine == _PROBE_MACHINE % assets:
            frame["bearing_c"] += _PROBE_DEGREES * (_TIMES >= _PROBE_FITTED)
        frame.insert(1, "asset", _name(machine))
        frames.append(frame)
    readings = pd.concat(frames).sort_values("time", kind="stable", ignore_index=True)
    readings = readings.round(
        {
            "ambient_c": 1,
            "load_pct": 1,
            "oil_c": 1,
            "bearing_c": 1,
            "vibration_mm_s": 2,
            "oil_bar": 2,
        }
    )
    log = pd.DataFrame(
        [(_name(one.machine % assets), one.time, one.component, one.remark) for one in _FAULTS],
        columns=["asset", "time", "component", "remark"],
    )
    exported = readings["time"] < _EXPORTED
    return Exports(readings[exported], log, readings[~exported])


def _name(machine: int) -> str:
    return f"compressor-{machine + 1}"


def _lagged(values: np.ndarray, hours: float) -> np.ndarray:
    """What follows `values` with this time constant, as a mass follows the heat put into it."""
    kept = np.exp(-1 / hours)
    return values[0] + lfilter([1 - kept], [1, -kept], values - values[0])


def _wander(random: np.random.Generator, hours: float) -> np.ndarray:
    """Noise with a standard deviation of 1, which takes about so many hours to change."""
    kept = np.exp(-1 / hours)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=len(_TIMES)))


def _air(random: np.random.Generator) -> np.ndarray:
    """The compressor house is warmest in late July, and at three in the afternoon."""
    season = np.cos(2 * np.pi * (_TIMES.dayofyear.to_numpy() - 205) / 365.25)
    day = np.cos(2 * np.pi * (_TIMES.hour.to_numpy() - 15) / 24)
    return 17 + 9 * season + (2.5 + 0.8 * season) * day + 2.2 * _wander(random, 96)


def _running(random: np.random.Generator, faults: list[Fault]) -> np.ndarray:
    """It stands on Sundays, for a few hours about once a month, and for each repair."""
    running = _TIMES.dayofweek != 6
    for start in np.flatnonzero(random.random(len(_TIMES)) < 1 / 720):
        running[start : start + random.integers(2, 9)] = False
    for fault in faults:
        running &= (fault.time > _TIMES) | (fault.time + _REPAIR <= _TIMES)
    return running


def _damage(fault: Fault, faults: list[Fault]) -> np.ndarray:
    """It grows ever faster from 0 to 1, and is gone with the repair."""
    share = 1 + (_TIMES - fault.time).to_numpy() / pd.Timedelta(weeks=fault.weeks).to_timedelta64()
    return np.where((share > 0) & (share < 1) & (fault in faults), share**2, 0.0)


def _compressor(random: np.random.Generator, air: np.ndarray, faults: list[Fault]) -> pd.DataFrame:
    def noise(size: float) -> np.ndarray:
        return random.normal(0.0, size, len(_TIMES))

    def drift(share: float) -> np.ndarray:
        """A factor near 1: this machine's own level, and a wander that no column explains."""
        return random.normal(1.0, 0.06) + share * _wander(random, 72)

    running = _running(random, faults)
    demand = _SHIFT_LOADS[_TIMES.hour] + random.normal(0, 4) + 6 * _wander(random, 48) + noise(3)
    load = running * demand.clip(25, 100)
    worn, clogged = _damage(BEARING, faults), _damage(_COOLER, faults)

    # A clogged cooler sheds less heat. The oil warms the bearing, and thins as it gets hot.
    oil_rise = running * (26 + 0.22 * load) * drift(0.01) * (1 + 0.35 * clogged)
    oil = _lagged(air + oil_rise, 1.2)
    friction = running * (9 + 0.12 * load) * drift(0.02) * (1 + 0.7 * worn)
    bearing = _lagged(0.6 * oil + 0.4 * air + friction, 0.7)
    pressure = 3.6 * drift(0.005) * np.exp(-0.006 * (oil - 55))
    vibration = (1.3 + 0.009 * load) * drift(0.02) * (1 + 1.4 * worn)
    return pd.DataFrame(
        {
            "time": _TIMES,
            "ambient_c": air + noise(0.2),
            "load_pct": load,
            "speed_rpm": (running * (2998 - 0.4 * load + noise(2))).round().astype(int),
            "run_hours": random.integers(8_000, 30_000) + running.cumsum(),
            "oil_c": oil + noise(0.3),
            "bearing_c": bearing + noise(0.3),
            "vibration_mm_s": np.where(running, vibration, 0.05) * np.exp(noise(0.04)),
            "oil_bar": np.where(running, pressure + noise(0.03), 0.0),
        }
    )
