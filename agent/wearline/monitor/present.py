"""The time that an estimate is of, and what is not known of its asset's present."""

import numpy as np

from wearline.formats.bundle import Bundle

# A machine that has run for so much of a life since its failure was plainly repaired.
_REPAIRED_SHARE, _REPAIRED_STEPS = 0.1, 10


def estimate_times(cursor: np.ndarray, state: np.ndarray, wall: bool) -> np.ndarray:
    """In Unix seconds. A life with no reading yet is as of the event that began it."""
    heard = np.where(wall & np.isfinite(cursor["time"]), cursor["time"], state["last_seen"])
    return np.where((state["accepted"] == 0) & np.isfinite(state["began"]), state["began"], heard)


def unknowns(bundle: Bundle, cursor: np.ndarray, state: np.ndarray) -> dict[str, np.ndarray]:
    """The fields that an estimate has, as false, only where these are true."""
    is_young = cursor["age"] < max(_REPAIRED_SHARE * bundle.typical_life, _REPAIRED_STEPS)
    return {
        "time_known": (state["untimed"] == state["last_seen"]) & (state["accepted"] > 0),
        "repair_known": state["after_failure"] & ~cursor["failed"] & is_young,
    }
