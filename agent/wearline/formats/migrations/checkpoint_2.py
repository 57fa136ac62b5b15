"""A checkpoint, from version 2 to 3: each detector has its own state, and all share one latch."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from wearline.formats.migrations import baseline_2


def upgrade(saved: dict[str, Any], models: Mapping[str, tuple[str, Any]]) -> dict[str, Any]:
    if "last_life" in saved:  # an absent asset has no state
        return saved
    rules = saved["rules"]
    run = rules["met_steps"].astype("i4") - rules["clear_steps"]
    saved["rules"] = _rows(firing=rules["firing"], met=rules["met"], clear=rules["clear"], run=run)
    if old := saved.pop("watching", None):
        (columns, watches), (names, checks) = old["watches"], old["checks"]
        run = np.where(checks["holds"], -checks["against"], checks["against"])
        saved["detecting"] = {
            "findings": (columns, watches),
            "last": (columns, watches["value"].copy()),
            "checks": (names, _rows(holds=checks["holds"], run=run)),
        }
    if {"track", "baseline"} <= set(saved["model"] or ()):
        _part_anomaly(saved, models.get(saved["bundle"], (None, None))[1])
    return saved


def _part_anomaly(saved: dict[str, Any], params: dict[str, Any] | None) -> None:
    """The anomaly model held its own alarm, any forecaster, and what the asset had learned."""
    model, sensors, conditions = saved["model"], len(saved["sensors"]), len(saved["conditions"])
    track, own = model.pop("track"), model.pop("baseline")
    on, against, one = track["alarm"], track["against"], track[0]
    score = np.where((track["pending"] > 0) & (track["judged"] > 2), track["score"], np.nan)
    saved["model"] = {name.removeprefix("forecaster "): part for name, part in model.items()}
    saved["model"]["anomaly alarm latch"] = _rows(
        on=on, run=np.where(on > 0, -against, against), patience=track["patience"], score=score
    )
    if params is None:  # Its bundle is lost, so it is run again from its record.
        return
    ticks = saved["step"] * (3600.0 if saved["clock"] == "wall" else 1.0)
    now = np.nextafter(np.nan_to_num(saved["cursor"]["time"][0], nan=-np.inf) / ticks, -np.inf)
    width, trained = 2 + 4 * conditions + 2 * sensors, params.get("memory")
    learned: dict[str, Any] = {
        "sensors": saved["columns"][:sensors],
        "conditions": saved["columns"][sensors:][:conditions],
        "step": saved["step"],
        "trained": trained and zlib.crc32(trained["values"].tobytes()),
        "memory": None,
        "samples": np.empty((0, width)),
        "notices": [],
        "forgotten": now,
    }
    old, gathered = params.get("version_2"), params["learn"] if one["learned"] else one["covered"]
    levels = {"age": np.full(sensors, one["covered"] + one["clock"], float)}
    if old and trained:
        gathered = one["gathered"]
        levels = _levels(one, own, old["scales"], trained, params["learn"])
    elif one["learned"]:
        old = baseline_2.unpacked(own, sensors, conditions)
        learned["memory"] = baseline_2.memory(old, saved["center"])
        learned["times"] = np.full(len(learned["memory"]["ranks"]), -np.inf)
        # It had stopped growing, so it is as young as it was then.
        levels = {"age": learned["memory"]["ages"].astype(float)}
    else:
        steps = own[: int(one["gathered"]) * (sensors + conditions + 2)]
        learned["samples"] = _samples(steps, sensors, conditions, saved["center"], now)
    learned["levels"] = _rows(**levels)
    progress = {"known": now, "gathered": float(gathered), "steps": float(one["gathered"])}
    progress["is_ready"] = bool(one["learned"] or not params["learn"])
    learned["progress"] = _rows(**{key: np.array([value]) for key, value in progress.items()})
    if saved["cursor"]["closed_steps"][0]:
        last = saved["cursor"]["last_step"]
        saved["model"]["anomaly tracks"] = _rows(time=np.array([now]), index=last)
    saved["learned"] = {"anomaly": learned}
    if old is not None:
        deviation = (old["mixing"] @ one["mean"] * old["scales"]).astype(np.float32)
        saved["model"]["anomaly watches"] = _rows(
            deviation=deviation, residual=deviation, anchor=deviation
        )


def _levels(
    track: Any, first: np.ndarray, scales: np.ndarray, memory: dict[str, Any], settle: int
) -> dict[str, np.ndarray]:
    """Under a trained baseline. `first` has the values so far of a level that is not yet known."""
    first = np.ma.masked_invalid(first[: settle * len(scales)].reshape(len(scales), settle))
    is_known = ~np.isnan(track["offsets"])
    estimate = np.where(is_known, track["offsets"], first.mean(axis=1).filled(0.0) if settle else 0)
    estimate, reach = estimate * scales.astype(float), memory["reach"].astype(float)
    return {
        "level": np.clip(estimate, -reach, reach),
        "estimate": estimate,
        "low": -reach,
        "high": reach,
        "count": np.where(is_known, settle or np.inf, first.count(axis=1)).astype(np.float32),
        "wanted": np.full(len(scales), settle, np.float32),
        "age": memory["ages"].astype(float),
    }


def _samples(
    flat: np.ndarray, sensors: int, conditions: int, center: np.ndarray, now: float
) -> np.ndarray:
    """The steps that an asset had gathered, each with the running means of its conditions."""
    steps = flat.reshape(-1, sensors + conditions + 2).astype(float)
    values, duty = np.split(steps[:, :-2] + center[: sensors + conditions], [sensors], axis=1)
    lags = np.tile(duty, 3)
    for i in range(1, len(steps)):
        lags[i] = lags[i - 1] + (lags[i] - lags[i - 1]) / np.repeat([2.5, 8.0, 25.6], conditions)
    times = now - steps[:, -1].sum() + np.cumsum(steps[:, -1])
    ranks = np.arange(len(steps)) * 0.6180339887498949 % 1.0
    return np.column_stack([times, ranks, duty, lags - np.tile(duty, 3), values, values * np.nan])


def _rows(**fields: np.ndarray) -> np.ndarray:
    dtype = [(name, one.dtype, one.shape[1:]) for name, one in fields.items()]
    return np.array(list(zip(*fields.values(), strict=True)), dtype)
