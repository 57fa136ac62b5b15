"""Executing a plan: one bundle's model, run over the steps and snapshots that the kernels listed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from wearline.domain.comparisons import When
from wearline.errors import InputError
from wearline.features.cursor import Cursors
from wearline.features.preparation import load_preparation, watched_columns
from wearline.formats.bundle import Bundle
from wearline.models import is_known, load_filter
from wearline.models.base import Diagnosing, Explaining, Filter, Model, Staged, Steps, count_stages
from wearline.models.diagnosis import AGES
from wearline.models.distribution import LEVELS
from wearline.monitor import worklist
from wearline.monitor.forecast_corrections import Unseen
from wearline.monitor.record.buffer import RecordBuffer
from wearline.monitor.record.rows import Columns, Rows
from wearline.monitor.state.table import SCRATCH_ROWS, Table


class Snapshots(NamedTuple):
    """Assets as they stood at some moment. Until copied, valid only until the engine next plans."""

    planned: np.ndarray  # [n] of worklist.Snapshot
    cursors: Cursors
    quantiles: np.ndarray  # [n, LEVELS] in steps; NaN if the model does not forecast
    diagnosis: dict[str, np.ndarray]  # [n] each
    rows: np.ndarray  # [n] of the model's states, which no copy keeps

    @property
    def slots(self) -> np.ndarray:
        return self.planned["slot"]

    def copy(self, rows: np.ndarray) -> "Snapshots":
        return Snapshots(
            self.planned.take(rows),
            Cursors(*(part.take(rows, axis=0) for part in self.cursors)),
            self.quantiles[rows],
            {name: values[rows] for name, values in self.diagnosis.items()},
            self.rows[rows],
        )


class Engine:
    def __init__(
        self, bundle: Bundle, window: int, rules: int, plain: Sequence[tuple[When, int]] = ()
    ) -> None:
        if not is_known(bundle.model):
            raise InputError(f"the bundle's model {bundle.model!r} is not known; upgrade Wearline")
        try:
            self.prep = load_preparation(bundle, plain)
            self.model: Model = load_filter(bundle.model, bundle.params, bundle.horizon)
            self._unseen = Unseen(bundle)
        except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
            raise InputError(f"the bundle's content is not valid ({error})") from error
        schema, model = bundle.schema, self.model
        self.bundle = bundle
        # One place more than the window, for the reading that is coming in.
        self.table = Table(self.prep, model, window + 1, rules)
        self.plan = worklist.new_plan(
            len(schema.sensors), len(schema.conditions), len(schema.columns), window + 1
        )
        self.buffer = RecordBuffer(Columns(list(schema.columns), self.prep.center))
        # The agent wraps this, to spread the rows over two cores.
        self.forecast_rows: Callable[[np.ndarray], np.ndarray] | None = (
            partial(model.forecast, self.table.states) if isinstance(model, Filter) else None
        )
        self._diagnose = model.diagnose if isinstance(model, Diagnosing) else None
        self.stage_count, self.explains = count_stages(model), isinstance(model, Explaining)
        self.watched = watched_columns(schema, [when for when, _ in plain])

    def execute(self, diagnose: bool) -> Snapshots:
        """Apply the planned steps, and forecast from the planned snapshots."""
        count = self._apply_steps()
        planned, quantiles = self.plan.snapshots[:count], np.zeros((count, len(LEVELS)))
        rows = np.flatnonzero(planned["reason"] != worklist.CLOSED_UNCHANGED)
        if len(rows):
            quantiles[rows] = self._forecast(rows)
            newest = (planned["reason"] == worklist.STEP_OPENED) | (
                planned["reason"] == worklist.WATCHED
            )
            self.table.arrays.quantiles[planned["slot"][newest]] = quantiles[newest]
        return self._snapshots(quantiles, diagnose)

    def snapshots(self, slots: np.ndarray) -> Iterator[Snapshots]:
        """The assets as they stand now, a few at a time."""
        arrays = self.table.arrays
        for start in range(0, len(slots), SCRATCH_ROWS):
            some = slots[start : start + SCRATCH_ROWS]
            worklist.take_snapshots(self.prep, arrays, self.plan, some)
            self._apply_steps()
            outdated = np.flatnonzero(~arrays.assets["has_forecast"][some])
            if len(outdated):
                arrays.quantiles[some[outdated]] = self._forecast(outdated)
                arrays.assets["has_forecast"][some] = True
            yield self._snapshots(arrays.quantiles[some].astype(float), diagnose=True)

    def snapshot(self, slot: int) -> Snapshots:
        """A copy of how one asset stands now."""
        return next(self.snapshots(np.array([slot], np.int64))).copy(np.array([0]))

    def diagnose(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Of these among the latest snapshots. Ages are counted ones, in the bundle's unit."""
        found = self._diagnose(self.table.states, rows) if self._diagnose else {}
        for name in found.keys() & AGES:
            offsets = self.table.arrays.cursors.cursor["age_offset"][rows]
            found[name] = np.maximum(found[name] - offsets, 0.0) * self.bundle.step
        return found

    def explain(self, snapshots: Snapshots) -> np.ndarray | None:
        """[3, n, sensors] as `Explaining` gives it, or None if the model is not."""
        if not self.explains:
            return None
        return np.array(cast(Explaining, self.model).explain(self.table.states, snapshots.rows))

    def stage_probabilities(self, count: int) -> np.ndarray:
        """[count, stages] of the latest snapshots."""
        if not self.stage_count:
            return np.empty((count, 0))
        return cast(Staged, self.model).stage_probabilities(self.table.states, np.arange(count))

    def stages_of(self, slot: int) -> np.ndarray:
        """The probability of each stage, as one asset stands now."""
        self.snapshot(slot)
        return self.stage_probabilities(1)[0]

    @contextmanager
    def without_estimates(self) -> Iterator[None]:
        """For readings that only bring the state up to date. No rule can be judged meanwhile."""
        usual = self.forecast_rows, self._diagnose
        self.forecast_rows = self._diagnose = None
        try:
            yield
        finally:
            self.forecast_rows, self._diagnose = usual
            self.table.arrays.assets["has_forecast"] = False

    def remake_head(self, slot: int) -> None:
        worklist.remake_head(self.prep, self.table.arrays, self.plan, slot)
        asset = self.table.asset(slot)
        asset.has_forecast, asset.amended = False, True
        self._apply_steps()

    def settle(self, slot: int, rows: Rows) -> None:
        """Add rows of the record to an asset whose window is empty. Its head must be made again."""
        done = 0
        while done < rows.size:
            rest = rows.at(slice(done, None))
            done += worklist.settle_rows(self.prep, self.table.arrays, self.plan, slot, *rest)
            self._apply_steps()

    def _apply_steps(self) -> int:
        """Empties the plan. Returns how many snapshots wait on the scratch rows."""
        counts = self.plan.counts
        steps, logged, snapshots = (
            counts[name].item() for name in ("steps", "logged", "snapshots")
        )
        counts[0] = worklist.Counts.default
        if steps:
            self.model.update(self.table.states, Steps(*(part[:steps] for part in self.plan.steps)))
        if logged:
            self.buffer.add_readings(self.plan.logged_slots[:logged], self.plan.logged[:logged])
        return snapshots

    def _snapshots(self, quantiles: np.ndarray, diagnose: bool) -> Snapshots:
        count = len(quantiles)
        rows = np.arange(count)
        diagnosis = self.diagnose(rows) if diagnose else {}
        cursors = Cursors(*(part[:count] for part in self.table.arrays.cursors))
        return Snapshots(self.plan.snapshots[:count], cursors, quantiles, diagnosis, rows)

    def _forecast(self, rows: np.ndarray) -> np.ndarray:
        if self.forecast_rows is None:
            return np.full((len(rows), len(LEVELS)), np.nan)
        horizon, cursor = self.bundle.horizon, self.table.arrays.cursors.cursor
        quantiles = self.forecast_rows(rows)
        if np.isnan(quantiles.sum()):  # no trained model does this, but a made-up bundle can
            quantiles[np.isnan(quantiles).any(axis=1)] = LEVELS * horizon
        self._unseen.allow_for(quantiles, self.table.arrays.cursors, rows)
        quantiles[cursor["past_limit"][rows] | cursor["failed"][rows]] = 0.0
        return quantiles.astype(np.float32)  # as it is cached, so that asking again gives the same
