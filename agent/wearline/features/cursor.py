"""All that is remembered of one life's readings up to some point, in a fixed size.

That is a `Cursor`, with a `Sensor` for each sensor and a `Condition` for each condition. Ages are in
the bundle's steps, and z is a standardised value.
"""

import math
from typing import NamedTuple

import numpy as np

from wearline.features.preparation import Preparation
from wearline.formats.fields import Fields, Float32, Int8, Int16, Int32


class Cursor(Fields):
    origin: float = math.nan  # the time of age 0; NaN until an event or the first reading gives it
    dated: bool = False  # whether an event gave the age
    age_offset: float = 0.0  # added to the counted age, for a part that looks older or younger

    # At the last reading.
    time: float = math.nan
    merged_until: float = -math.inf  # the time of the last reading within a record's means
    age: float = 0.0
    idle: bool = False
    idle_ticks: float = 0.0  # the time spent idle so far
    warm_at: float = -math.inf  # the age until which readings are left out, after a start
    warming: bool = False
    usual_gap: Float32 = math.nan  # the steps from one reading to the next
    renewed_age: Float32 = -math.inf  # the age at which a component was last replaced
    failed: bool = False  # whether the part before failed, and nothing shows a new one yet
    past_limit: bool = False  # whether a sensor's last usable value was past its limit
    crossed: Float32 = math.nan  # the newest value past a limit, less its center
    crossed_sensor: Int16 = -1

    # The open step.
    open_step: float = -1.0  # the step's number
    readings: int = 0
    mean_age: float = 0.0
    signal: float = 0.0  # the mean of the threshold's column, less its center
    lone_signals: Int32 = 0  # values in that mean which could not be standardised
    out_of_range: int = 0  # values outside the familiar range
    duty_readings: int = 0  # readings in the means of the conditions

    # The closed steps.
    warming_steps: Int32 = 0  # those in a row in which every reading came too soon after a start
    closed_steps: int = 0
    usable_steps: int = 0  # closed steps that had a usable value
    first_age: Float32 = math.nan  # the counted age at the first usable step
    has_signal: bool = False  # whether the last step had a value of the threshold's column
    blind: bool = False  # whether the sensors that carry the forecast are missing
    last_step: float = 0.0  # the last step's number, as the model counts it
    restarts_model: bool = False  # whether the model must start afresh at the last step
    unfamiliar: bool = False
    unfamiliar_score: Int8 = 0  # rises on steps with unfamiliar values, and falls on others
    unusable_score: Int8 = 0  # rises on steps with no usable value, and falls on others

    # The level of wear, for finding a repair that nobody reported (see repairs.py).
    level: Float32 = math.nan  # the level at the last step
    level_change: Float32 = 0.0  # its usual change from step to step
    held_level: Float32 = math.nan  # the smoothed level, which stands still during a fall
    held_time: float = math.nan  # the time of the last reading before the fall
    held_age: Float32 = 0.0
    worn_from: Float32 = math.nan  # the age since which it has been well above a new part's
    worn_steps: Int8 = 0
    fallen_steps: Int32 = 0
    fallen_level: Float32 = 0.0  # the mean level since the fall
    fallen_from: Float32 = 0.0  # the age at which the fall began
    fallen_varies: bool = False
    service_age: Float32 = -math.inf  # the age at the last service
    repaired: bool = False  # whether `age_offset` counts from such a repair
    repair_time: float = (
        math.nan
    )  # the time just before that repair; NaN once the new part has worn
    old_offset: Float32 = 0.0  # `age_offset` before that repair
    old_level: Float32 = math.nan
    same_part: bool = False  # whether `age_offset` counts from a fall that brought no new part
    low_level: Float32 = math.nan  # the level after the last fall that brought no new part
    fell_at: Float32 = 0.0  # the counted age at the last lasting fall
    doubted_age: Float32 = math.nan  # the part's age at a fall that is in doubt
    doubt_ends: Float32 = 0.0  # a counted age; infinite until the fall is undone


class Sensor(Fields):
    step_mean: Float32 = 0.0  # the mean z in the open step
    step_count: Float32 = 0.0
    last: Float32 = math.nan  # the last usable z
    last_age: Float32 = 0.0
    jumps: Int8 = 0  # readings in a row that jumped away from `last`, signed by the direction
    raw: Float32 = math.nan  # the last value, less its center
    raw_age: Float32 = 0.0  # the age since which `raw` has not changed
    baseline: Float32 = math.nan  # the mean z of the first steps
    baseline_steps: Int8 = 0
    smoothed: Float32 = math.nan  # the smoothed z
    # Only where no training has set a limit: the usual size of a change, and how many were seen.
    usual_change: Float32 = 0.0
    changes: Int8 = 0
    past_limit: bool = False
    unseen: Int16 = 0  # running steps in a row with no usable value
    usual_unseen: Float32 = 0.0  # the usual number of empty steps between two values
    values_seen: Int8 = 0  # counted until `usual_unseen` has settled
    missing: bool = False


class Condition(Fields):
    last: float = math.nan  # the last value, scaled
    duty: float = 0.0  # its mean in the open step, while the machine ran
    came: bool = False  # whether the open step has a value
    overdue: bool = False  # whether it has been silent for longer than it usually is
    since: Float32 = 0.0  # the readings since its last value
    gap: Float32 = 0.0  # the readings from the value before to that one
    uneven: Int8 = 0  # rises on a gap unlike the one before, and falls on others
    # These are as in `Sensor`.
    unseen: Int16 = 0
    usual_unseen: Float32 = 0.0
    values_seen: Int8 = 0
    missing: bool = False


class Cursors(NamedTuple):
    cursor: np.ndarray  # [rows] of Cursor
    sensors: np.ndarray  # [rows, sensors] of Sensor
    conditions: np.ndarray  # [rows, conditions] of Condition


def fresh_cursors(prep: Preparation, rows: int) -> Cursors:
    sensors, conditions = len(prep.logs), len(prep.condition_scales)
    return Cursors(Cursor.rows(rows), Sensor.rows(rows, sensors), Condition.rows(rows, conditions))


def age_offsets(cursor: np.ndarray) -> np.ndarray:
    """In steps: how much older the part is taken to be than its counted age."""
    return np.where(cursor["same_part"], cursor["old_offset"], cursor["age_offset"])


def part_ages(cursor: np.ndarray) -> np.ndarray:
    """In steps: the counted age, or the inferred one where there is one."""
    return np.maximum(cursor["age"] + age_offsets(cursor), 0.0)
