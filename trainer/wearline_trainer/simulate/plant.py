"""A plant as its systems export it: a historian's file, work orders and an asset list."""

import numpy as np
import pandas as pd

_START = pd.Timestamp("2024-01-01")
_SPACING, _EXPORTED, _END = 12, 730 * 24, 790 * 24  # hours; the last 60 days are "live"
_MODELS = {"Alpha 80": 0.0, "Beta 100": 1.1}  # how much more a healthy one vibrates
_LIVES = {"BEARING": 7000.0, "SEAL": 5000.0}
_ROUNDS = 120 * 24  # hours between visits


def _wear(
    random: np.random.Generator, hours: np.ndarray, part: str, orders: list[tuple[float, str, str]]
) -> np.ndarray:
    """One part's wear, from 0 when new to 1 at failure. Its work orders are added to `orders`."""
    wear, start = np.zeros(len(hours)), -np.round(random.uniform(24, 0.4 * _LIVES[part]))
    orders.append((start, part, "Preventive replacement"))
    while start < _END:
        life = np.round(_LIVES[part] * random.lognormal(0.0, 0.25))
        planned = random.random() < 0.3
        end = start + np.round(life * (random.uniform(0.6, 0.9) if planned else 1.0))
        rows, steepness = (hours > start) & (hours <= end), random.normal(3.5, 0.3)
        wear[rows] = np.expm1(steepness * (hours[rows] - start) / life) / np.expm1(steepness)
        orders.append((end, part, "Preventive replacement" if planned else "Breakdown"))
        start = end
    return wear


def simulate_plant(assets: int = 20, seed: int = 0) -> dict[str, pd.DataFrame]:
    """The exports, by file name. Each pump's bearing and seal wear and are renewed separately."""
    random, hours = np.random.default_rng(seed), np.arange(0, _END, _SPACING)
    readings, work, machines = [], [], []
    for number in range(assets):
        name, model = f"P-{101 + number}", list(_MODELS)[number % 2]
        orders = [
            (float(at), "BEARING", str(random.choice(["Inspection", "Lubrication"])))
            for at in range(random.integers(_ROUNDS), _END, _ROUNDS)
        ]
        bearing, seal = (_wear(random, hours, part, orders) for part in _LIVES)
        load = random.uniform(60, 100, len(hours)).round(1)
        noise = random.normal(size=(3, len(hours)))
        columns = {
            "Timestamp": _START + pd.to_timedelta(hours, unit="h"),
            "Equipment": name,
            "load": load,
            "vibration": 1.4 + _MODELS[model] + 0.01 * load + 4 * bearing + 0.15 * noise[0],
            "temperature": 45 + 0.15 * load + 16 * bearing + noise[1],
            "leak": 2 + 12 * seal + 0.4 * noise[2],
        }
        readings.append(pd.DataFrame(columns).round({"vibration": 2, "temperature": 1, "leak": 2}))
        work += [(name, part, _START + pd.Timedelta(hours=at), job) for at, part, job in orders]
        machines.append(
            (name, model, "North" if number < assets / 2 else "South", 2010 + number % 9)
        )
    history, today = pd.concat(readings), _START + pd.Timedelta(hours=_EXPORTED)
    log = pd.DataFrame(work, columns=["Equipment", "Object Part", "Actual Finish", "Activity"])
    log = log.sort_values("Actual Finish", kind="stable")
    log.insert(0, "Order", 4001 + np.arange(len(log)))
    return {
        "historian.csv": history[history["Timestamp"] < today],
        "cmms.csv": log[log["Actual Finish"] < today],
        "machines.csv": pd.DataFrame(machines, columns=["Equipment", "Model", "Site", "Year"]),
        "later.csv": history[history["Timestamp"] >= today],
        "later-cmms.csv": log[log["Actual Finish"].between(today, history["Timestamp"].max())],
    }
