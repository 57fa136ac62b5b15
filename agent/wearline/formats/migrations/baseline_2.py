"""An anomaly baseline, from version 2 to 3.

Version 2 kept only a fitted normal distribution, and version 3 keeps a sample of healthy steps. So
the sample is drawn from that distribution, with just its mean and its covariance.
"""

from typing import Any

import numpy as np

_ROWS, _CANDIDATES, _GAIN = 512, 8192, 0.1
_VECTORS = (
    *("scales", "reach", "hold", "mean_variance", "change_variance", "drifting", "drift"),
    *("shift_variance", "from_last", "from_mean"),
)


def upgrade_bundle(content: dict[str, Any]) -> dict[str, Any]:
    if content["model"] != "anomaly" or "baseline" not in content["params"]:
        return content
    params = dict(content["params"])
    old = params.pop("baseline")
    params["memory"] = memory(old, np.asarray(content["preparation"]["center"]))
    # Only the migration of a checkpoint reads this.
    params["version_2"] = {name: old[name] for name in ("scales", "mixing")}
    return content | {"params": params}


def unpacked(flat: np.ndarray, sensors: int, conditions: int) -> dict[str, Any]:
    """The fields of the baseline that an asset had learned."""
    terms = _terms(np.zeros((1, conditions))).shape[1]
    shapes: dict[str, tuple[int, ...]] = {"limits": (3,), "span": (), "count": (), "readings": ()}
    shapes |= {"condition_means": (conditions,), "condition_scales": (conditions,)}
    shapes |= {"leverage": (terms, terms), "effects": (terms, sensors)}
    shapes |= dict.fromkeys(_VECTORS, (sensors,))
    shapes |= dict.fromkeys(("unmixing", "mixing"), (sensors, sensors))
    parts = np.split(flat, np.cumsum([int(np.prod(shape)) for shape in shapes.values()]))
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=False)}


def memory(old: dict[str, Any], center: np.ndarray) -> dict[str, Any]:
    """`center` had been taken off each sensor and condition."""
    old = {name: np.asarray(value, float) for name, value in old.items()}
    scales, sensors, random = old["scales"], len(old["scales"]), np.random.RandomState(0)
    units = _familiar_conditions(old["leverage"], len(old["condition_means"]), random)
    terms = _terms(units)
    # With nothing in common with the terms, the noise leaves the fitted effects as they were.
    noise = random.normal(size=(_ROWS, 2 * sensors))
    noise -= terms @ np.linalg.lstsq(terms, noise, rcond=None)[0]
    if 2 * sensors + terms.shape[1] <= _ROWS:
        noise = np.linalg.qr(noise)[0] * np.sqrt(_ROWS)
    slow, fast = noise[:, :sensors].copy(), noise[:, sensors:]
    slow[:, old["drift"] > 0] = np.sort(slow[:, old["drift"] > 0], axis=0)
    share = np.minimum(old["mean_variance"], 1.0)
    slow, wobble = (
        (part * np.sqrt(variance)) @ old["mixing"].T * scales
        for part, variance in ((slow, share), (fast, np.maximum(1 - share, 0.01)))
    )
    values = center[:sensors] + terms @ old["effects"] + slow + wobble
    conditions = units * old["condition_scales"] + old["condition_means"]
    conditions += center[sensors:][: units.shape[1]]
    arrays = {
        "inputs": np.c_[conditions, np.zeros((_ROWS, 3 * units.shape[1]))],
        "values": np.where(scales > 0, values, np.nan),
        "wobble": np.where(scales > 0, wobble, np.nan),
        "ranks": np.arange(_ROWS) * 0.6180339887498949 % 1.0 * min(_ROWS / old["span"], 1.0),
        "ages": np.full(sensors, old["span"]),
        "grain": np.zeros(sensors),
        "persistence": np.minimum(
            old["mixing"] ** 2 @ np.maximum(old["from_last"] + old["from_mean"], 0), 1
        ),
        "frozen_after": np.zeros(sensors),
        "counts_up": np.zeros(sensors),
        "reach": old["reach"] * scales,
        "ceiling": np.zeros((2, sensors)),
    }
    stored = {name: np.clip(one, -1e30, 1e30).astype(np.float32) for name, one in arrays.items()}
    return stored | {"share": float(min(_ROWS / old["span"], 1.0)), "gain": _GAIN}


def _terms(units: np.ndarray) -> np.ndarray:
    count = units.shape[1]
    crossed = [units[:, k] * units[:, j] for k in range(count * (count <= 4)) for j in range(k)]
    return np.column_stack([np.ones(len(units)), units, units**2, *crossed])


def _familiar_conditions(leverage: np.ndarray, count: int, random: Any) -> np.ndarray:
    """Standardised. The leverage is at most 1 for those that were seen, and its inverse has their moments."""
    moments = np.linalg.inv(leverage)
    variances, axes = np.linalg.eigh(moments[1 : 1 + count, 1 : 1 + count] / moments[0, 0])
    units = 1.3 * random.normal(size=(_CANDIDATES, count)) * np.sqrt(np.abs(variances)) @ axes.T
    terms = _terms(units)
    distances = np.maximum((terms @ leverage * terms).sum(axis=1), 1.0)
    return units[np.sort(np.argsort(distances, kind="stable")[:_ROWS])]
