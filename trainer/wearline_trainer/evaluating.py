"""A bundle and a history in, scores out: what the command and the Python call `evaluate` share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline_trainer.history.files import from_frame
from wearline_trainer.history.read import ReadOptions, Source, read_lives, read_readings
from wearline_trainer.history.records import History
from wearline_trainer.history.truth import read_truth, truth_of
from wearline_trainer.scoring.detection import Detection, detect, read_labelled
from wearline_trainer.scoring.evaluation import Evaluation, evaluate_unseen
from wearline_trainer.scoring.predictions import newest_lives


def read_and_evaluate(
    bundle: Bundle,
    source: Source,
    options: ReadOptions,
    truth: Any,
    labels: str | None,
    tell: Callable[[list[str]], None],
    warning_window: str | float | None = None,
    **policy: Any,
) -> tuple[Evaluation | Detection, History]:
    """Score a detector by its alerts, and anything else by its forecasts. `tell` gets the notes."""
    if labels and not bundle.kind.detects:
        raise InputError(f"--labels is for the model anomaly, and this bundle has {bundle.model}")
    if warning_window is not None and not bundle.kind.detects:
        raise InputError(
            f"--warning-window is for the model anomaly, and this bundle has {bundle.model}; "
            "`backtest` has it for any fleet"
        )
    options = options.for_bundle(bundle)
    if bundle.kind.detects and truth is None:
        history, faulty = read_labelled(source, bundle, options, labels)
        tell(history.notes)
        return detect(bundle, history, faulty, warning_window, **policy), history
    if bundle.kind.detects and not bundle.schema.threshold:
        raise InputError("--truth: this bundle gives no remaining life; give --labels or --events")
    history = (read_lives if truth is None else read_readings)(source, bundle.schema, options)
    tell(history.notes)
    if truth is not None:
        history = newest_lives(history)
        assets = [record.asset for record in history.records]
        if isinstance(truth, pd.DataFrame):
            truth = truth_of(from_frame(truth, "the frame of true RULs"), assets, options)
        else:
            truth = read_truth(Path(truth), assets, options)
    return evaluate_unseen(bundle, history, truth, **policy), history
