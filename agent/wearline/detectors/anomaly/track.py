"""One asset's state while it is held against a baseline. Times are in steps of the calendar."""

import math
from typing import NamedTuple

import numpy as np

from wearline.detectors.anomaly.memory import LAGS
from wearline.formats.fields import Fields, Float32, Int8, Int32

WAITING_ROWS = 8  # sampled steps that the state holds, so that Python is not called for each
# A sample is a row of these two, the inputs, the values and their wobble.
TIME, RANK, FIRST_INPUT = range(3)
OWN, JOINT, ROUGH, SUDDEN = range(4)  # the ways in which a sensor can be off


class Track(Fields):
    """This and `Watch` are worked out again whenever a life is run again."""

    time: float = math.nan  # of the last step with a value
    index: float = math.nan  # that step's number
    usual_gap: Float32 = math.nan  # the steps from one such step to the next
    readings: Float32 = 0.0  # how many a usual step has
    judged: bool = False
    strange: Int8 = 0  # steps in a row at unfamiliar conditions
    lost: bool = False  # whether they have lasted, so that someone must be told
    lost_run: Int32 = 0


class Watch(Fields):
    """One sensor, in its own unit."""

    value: float = math.nan  # the last one
    expected: float = math.nan  # for that step's conditions, at the asset's own level
    time: float = math.nan
    residual: Float32 = 0.0  # the last usable value less the expected one
    deviation: Float32 = 0.0  # the smoothed residual
    implied: Float32 = 0.0  # the deviation that the other sensors imply
    anchor: Float32 = 0.0  # It follows the deviation, but stays behind after a large leap.
    is_anchored: bool = False
    doubt: Float32 = 0.0  # what unfamiliar or missing conditions add to its room
    room: Float32 = 0.0  # at the last step
    change: Float32 = 0.0  # the smoothed size of the residual's changes
    leaps: Int8 = 0  # values in a row that were far from the deviation, signed by the direction
    unseen: Int32 = 0  # judged steps since its last usable value
    repeats: Int32 = 0  # equal values in a row
    frozen: bool = False
    missing: bool = False
    noise: Float32 = 0.0  # as `change`, but with no bound on one change
    score: Float32 = 0.0
    view: Int8 = OWN  # the one that gave the score
    excess: Float32 = 0.0  # the score that it would have if both directions were harmful


class Progress(Fields):
    """This and `Level` are part of what the asset has learned."""

    lesson: int = 0  # its place in `Lessons`, which holds only within one process
    has_baseline: bool = False
    is_ready: bool = False  # whether its first steps are over, so that it gives a score
    known: float = -math.inf  # It has learned from the steps up to this time.
    since: float = -math.inf  # Its levels do not hold for the steps up to this time.
    # Between these times the record is thinned or damaged, so nothing is learned from it.
    thinned_from: float = math.inf
    thinned_until: float = -math.inf
    born: float = math.nan  # when its baseline was of no age; inf once its first year is reviewed
    due: float = -math.inf  # the time of the next fit
    share: float = 1.0  # the share of the steps that are sampled
    accepting: float = 0.0  # in its place, while the steps are ones that a user has called normal
    steps: float = 0.0  # those that it has learned from, or passed over
    waiting: int = 0  # samples in the state
    unfitted: int = 0  # samples that have not joined the memory, with those in the state
    gathered: float = 0.0  # the time that its first steps stand for


class Level(Fields):
    """How one sensor of this machine differs from the baseline."""

    level: float = 0.0
    estimate: float = 0.0  # what the readings say of the level, which is held within the next two
    low: float = 0.0
    high: float = 0.0
    count: Float32 = math.inf  # the values behind the estimate
    wanted: Float32 = 0.0  # It settles until it has this many.
    home: float = 0.0  # the level that a new part's is held against
    jump: float = 0.0  # in place of the baseline's, once a user has called more noise normal
    age: float = 0.0  # of its baseline
    odd: bool = False  # whether it, or its component, is past the limit
    odd_run: Int32 = 0
    odd_time: float = -math.inf  # when that was last so


class State(NamedTuple):
    tracks: np.ndarray  # [rows, 1] of Track
    watches: np.ndarray  # [rows, sensors] of Watch
    lags: np.ndarray  # [rows, LAGS × conditions] the running means
    progress: np.ndarray  # [rows, 1] of Progress
    levels: np.ndarray  # [rows, sensors] of Level
    samples: np.ndarray  # [rows, WAITING_ROWS × a sample's width]


def sample_width(sensors: int, conditions: int) -> int:
    return FIRST_INPUT + (1 + LAGS) * conditions + 2 * sensors


def fresh_state(sensors: int, conditions: int) -> State:
    return State(
        Track.rows(1),
        Watch.rows(sensors),
        np.full(LAGS * conditions, np.nan),
        Progress.rows(1),
        Level.rows(sensors),
        np.zeros(WAITING_ROWS * sample_width(sensors, conditions)),
    )
