"""A checkpoint, from version 2 to 3: each detector has its own state, and all share one latch."""

from typing import Any

import numpy as np

_ALARM_FIELDS = ("alarm", "pending", "against", "patience")


def upgrade(saved: dict[str, Any]) -> dict[str, Any]:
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
        saved["model"] = _beside_its_forecaster(**saved["model"])
    return saved


def _beside_its_forecaster(track: np.ndarray, baseline: np.ndarray, **others: Any) -> Any:
    """The anomaly model held its own alarm, and any forecaster."""
    on, against = track["alarm"], track["against"]
    score = np.where((track["pending"] > 0) & (track["judged"] > 2), track["score"], np.nan)
    kept = {name: track[name] for name in track.dtype.names or () if name not in _ALARM_FIELDS}
    return {name.removeprefix("forecaster "): part for name, part in others.items()} | {
        "anomaly track": _rows(**kept),
        "anomaly baseline": baseline,
        "anomaly alarm latch": _rows(
            on=on, run=np.where(on > 0, -against, against), patience=track["patience"], score=score
        ),
    }


def _rows(**fields: np.ndarray) -> np.ndarray:
    dtype = [(name, one.dtype, one.shape[1:]) for name, one in fields.items()]
    return np.array(list(zip(*fields.values(), strict=True)), dtype)
