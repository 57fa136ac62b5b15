"""`anomaly`: how unlike its healthy running an asset is, where 1 is the alarm limit.

The baseline starts from training, or from the asset's own first steps. Through its first year it
grows from running that raised no alert. It outlasts the asset's lives.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from wearline.detectors.anomaly import keeping
from wearline.detectors.anomaly.baseline import MOST_LEVERAGE, expectations
from wearline.detectors.anomaly.growing import hand_over
from wearline.detectors.anomaly.lessons import Lessons
from wearline.detectors.anomaly.notices import allow_level, heed
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.detectors.anomaly.scoring import CLEAR, Settings
from wearline.detectors.anomaly.smoothing import inputs_of
from wearline.detectors.anomaly.stepping import LEAST_STEPS, STRANGE_STEPS, advance
from wearline.detectors.anomaly.track import JOINT, OWN, SUDDEN, State, fresh_state
from wearline.detectors.base import Detector, Explanation, Learned, Notice, Unscored
from wearline.domain.schema import SECONDS_PER_DAY
from wearline.formats.bundle import Bundle
from wearline.models.base import Layout, States, Steps
from wearline.models.signals import Alarm, Diagnosis, Signal, part_key

_NEARLY = 0.99  # `learned` is 1 only once there is a score.

ALARM = Alarm(
    "is running unlike it does when healthy", "is running as it does when healthy again", critical=5
)
_SCORE_HELP = "How unlike healthy running the asset is; 1 is the alarm limit"
_LEARNED_HELP = "How much of its first baseline the asset has gathered"


class AnomalyDetector(Detector):
    signals = (
        Signal("anomaly", "Anomaly score", _SCORE_HELP, logged=True, alarm=ALARM),
        Signal("learned", "Learnt", _LEARNED_HELP, "ratio", in_detail=False),
    )

    learned_parts = ("progress", "levels", "samples")

    @classmethod
    def of(cls, bundle: Bundle) -> Self | None:
        return cls(bundle) if bundle.kind.detects else None

    def __init__(self, bundle: Bundle) -> None:
        params, schema, self._bundle = (
            AnomalyParams.from_stored(bundle.params),
            bundle.schema,
            bundle,
        )
        if (params.sensors, params.conditions) != (len(schema.sensors), len(schema.conditions)):
            raise ValueError("the baseline is for another number of columns")
        self.params, (year, keep_learning) = params, params.ages(schema, bundle.step)
        self.components = {one.name: one.sensors for one in params.components or ()}
        self.settings = Settings(
            groups=params.groups,
            sides=np.zeros(params.sensors, np.int64) if params.sides is None else params.sides,
            narrowing=params.sensitivity**0.5,
            day=SECONDS_PER_DAY / (bundle.step * schema.ticks_per_unit) * (schema.clock == "wall"),
            learn=float(params.learn),
            keep_learning=keep_learning,
            year=year,
        )
        self.lessons = Lessons(params.memory, params.groups, params.conditions, year)

    def fresh(self) -> tuple[np.ndarray, ...]:
        params, state = self.params, fresh_state(self.params.sensors, self.params.conditions)
        if memory := params.memory:
            state.progress["has_baseline"], state.progress["share"] = True, memory.share
            state.progress["is_ready"], state.levels["age"] = params.learn == 0, memory.ages
            settles = np.full(params.sensors, params.learn > 0)
            allow_level(state.levels, settles, memory.reach, self.settings.sides, params.learn)
        return state

    def layout(self) -> Layout:
        return {name: {} for name in State._fields}

    def update(self, states: States, steps: Steps) -> Diagnosis:
        state, count, done = State(*states), len(steps.source), -1
        scores = np.full((count, len(self.components) or 1), np.nan)
        # A spare row that has taken its step must keep no lesson alive.
        lessons, is_spare = state.progress["lesson"], ~steps.lasts
        while (
            done := advance(state, self.lessons.baselines, self.settings, steps, done + 1, scores)
        ) < count:
            hand_over(self.lessons, state, int(steps.target[done]), self.settings)
            lessons[steps.target[: done + 1][is_spare[: done + 1]]] = 0
        lessons[steps.target[is_spare]] = 0
        keys = [part_key("anomaly", name) for name in self.components or [None]]
        return dict(zip(keys, scores.T, strict=True))

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        state, learn = State(*states), self.params.learn
        progress, why = state.progress[rows, 0], self.unscored(states, rows)
        learned = progress["gathered"] / max(learn, 1)
        if not self.params.memory:
            learned = np.minimum(learned, progress["unfitted"] / LEAST_STEPS)
        is_scored = np.isin(why, (Unscored.NO, Unscored.BLIND)) & state.tracks["judged"][rows, 0]
        watches = state.watches[rows]
        # A sensor that tells nothing has no score, unless it was off when it last did.
        tells = (watches["room"] > 0) & ~(watches["frozen"] | watches["missing"])
        tells = is_scored[:, None] & (tells | (watches["score"] >= CLEAR))
        scores = np.where(tells, watches["score"].astype(float), np.nan)
        return {
            "anomaly": np.fmax.reduce(scores, axis=1),
            "learned": np.where(why == Unscored.LEARNING, np.minimum(learned, _NEARLY), 1.0),
        } | {
            part_key("anomaly", name): np.fmax.reduce(scores[:, own], axis=1)
            for name, own in self.components.items()
        }

    def unscored(self, states: States, rows: np.ndarray) -> np.ndarray:
        state = State(*states)
        tracks, progress = state.tracks[rows, 0], state.progress[rows, 0]
        why = np.where(tracks["judged"], Unscored.NO, Unscored.WARMING_UP)
        watches = state.watches[rows]
        is_watched, is_dead = watches["room"] > 0, watches["frozen"] | watches["missing"]
        for own in self.components.values() or [slice(None)]:
            is_blind = (is_dead | ~is_watched)[:, own].all(axis=1) & is_watched[:, own].any(axis=1)
            why[is_blind] = Unscored.BLIND
        why[tracks["strange"] >= STRANGE_STEPS] = Unscored.UNFAMILIAR
        why[~progress["is_ready"]] = Unscored.LEARNING
        return why

    def is_lost(self, states: States, rows: np.ndarray) -> np.ndarray:
        return State(*states).tracks["lost"][rows, 0]

    def explain(self, states: States, rows: np.ndarray) -> Explanation:
        state = State(*states)
        watches = state.watches[rows]
        before = watches["anchor"].astype(float) * (watches["view"] == SUDDEN)
        values, expected = watches["value"], watches["expected"] + before
        off, is_joint = (
            watches["deviation"] - before,
            (watches["view"] == JOINT) & (watches["score"] >= CLEAR),
        )
        # The newest value is noisy, and is given only if it bears out the smoothed one.
        is_telling = (watches["score"] <= 1) | is_joint | ((values - expected) * off >= off**2 / 2)
        values = np.where(is_telling, values, expected + off)
        expected = np.where(is_joint, values - (off - watches["implied"]), expected)
        is_unwatched = state.tracks["judged"][rows] & (watches["room"] == 0)
        return Explanation(
            np.array([watches["score"], values, expected]),
            np.where(
                (watches["view"] == SUDDEN) | (watches["score"] < CLEAR), OWN, watches["view"]
            ),
            is_unwatched | watches["frozen"],
        )

    def remember(self, states: States, row: int) -> Learned:
        return keeping.remember(self.lessons, State(*states), row, self._bundle)

    def recall(self, states: States, row: int, learned: Learned) -> bool:
        return keeping.recall(self.lessons, State(*states), row, self._bundle, learned)

    def prepare_rerun(
        self,
        states: States,
        row: int,
        notices: Sequence[Notice],
        final: float,
        thinned: tuple[float, float],
    ) -> list[Notice]:
        state = State(*states)
        progress = state.progress[row, 0]
        progress.thinned_from, progress.thinned_until = thinned
        return keeping.rewind(self.lessons, state, row, notices, final)

    def heed(self, states: States, row: int, notice: Notice) -> list[str]:
        state, names = State(*states), self._bundle.schema.sensors
        which = np.isin(names, notice.sensors or names)
        heed(self.lessons, state, row, self.settings, notice, which)
        if notice.kind != "normal":
            return []
        is_off = (state.watches["score"][row] > 1) & ~which
        parts = self.components or {"": np.arange(len(names))}
        return [
            part_key("anomaly", name)
            for name, own in parts.items()
            if which[own].any() and not is_off[own].any()
        ]

    def bands(self, states: States, row: int, times: np.ndarray, duty: np.ndarray) -> np.ndarray:
        state = State(*states)
        lesson, sensors = self.lessons.of(state, row), self.params.sensors
        if not lesson.fitted:
            return np.full((3, len(times), sensors), np.nan)
        (expected, room), leverage = expectations(lesson.fitted.packed, sensors, inputs_of(duty))
        levels = [*(before for _, before in lesson.notices), state.levels[row]]
        # A level that `normal` sets holds from the start of its stretch.
        changes = [one.time for one, _ in lesson.notices]
        for k, (one, _) in enumerate(lesson.notices):
            changes[k] = changes[k - 1] if k and one.kind == "normal" else one.time
        expected += np.array([one["level"] for one in levels])[np.searchsorted(changes, times)]
        expected[~(leverage <= MOST_LEVERAGE)] = np.nan
        expected[:, lesson.fitted.baseline.room == 0] = np.nan
        room /= self.settings.narrowing
        return np.array([expected, expected - room, expected + room])
