"""`train`, `predict` and `evaluate` for data frames. The package's `__init__` documents them."""

import logging
import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError, suggestion
from wearline.formats.bundle import Bundle
from wearline.formats.bundle_file import load_bundle
from wearline.monitor.decisions import Costs
from wearline.monitor.estimate import FIGURES, STATUSES
from wearline.text.durations import ABOVE_ZERO, parse_duration
from wearline.text.output_files import writing
from wearline_trainer.history.files import from_frame
from wearline_trainer.history.read import ReadOptions, Source, read_lives, read_readings
from wearline_trainer.history.records import History
from wearline_trainer.history.truth import read_truth, truth_of
from wearline_trainer.report.detection import detection_page
from wearline_trainer.scoring import detection, evaluation
from wearline_trainer.scoring.predictions import predict_records

# A note on a guess names the flag that settles it.
_ASSUMPTION = re.compile(r"settles? this\)")


def source_of(given: Any) -> Source:
    if isinstance(given, pd.DataFrame):
        return given
    paths = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(path, str | PathLike) for path in paths):
        raise InputError("a history is a data frame, a path or a list of paths")
    return [Path(path) for path in paths]


def options_of(roles: dict[str, Any]) -> ReadOptions:
    known = ReadOptions.__dataclass_fields__
    for name in roles:
        if name not in known:
            raise TypeError(f"there is no keyword {name!r}; {suggestion(name, known)}")
    return ReadOptions(**roles)


def tell(notes: list[str], depth: int = 4) -> None:
    """What a command prints. A guess is a warning, at the user's own line `depth` calls up."""
    logger = logging.getLogger("wearline_trainer")
    for note in notes:
        assumed = _ASSUMPTION.search(note)
        if assumed:
            warnings.warn(note, UserWarning, stacklevel=depth)
        if not assumed or logger.hasHandlers():  # with none, it would be on stderr twice
            logger.warning("%s", note)


def write_report(path: str | PathLike[str], page: str) -> None:
    with writing(Path(path), binary=False) as file:
        file.write(page)


def _opened(bundle: Any) -> Bundle:
    return bundle if isinstance(bundle, Bundle) else load_bundle(bundle)


def _newest(history: History) -> None:
    history.records[:] = {record.asset: record for record in history.records}.values()


def predict(
    bundle: Any, readings: Any, last: bool, cap: Any, roles: dict[str, Any]
) -> pd.DataFrame:
    bundle = _opened(bundle)
    cap = parse_duration(cap, bundle.schema.unit, "cap", ABOVE_ZERO)
    history = read_readings(source_of(readings), bundle.schema, options_of(roles))
    tell(history.notes)
    if last:
        _newest(history)
    frames = []
    for trace in predict_records(bundle, history.records):
        record, estimates = trace.record, trace.estimates
        wall = bundle.schema.clock == "wall"
        times = (
            pd.to_datetime(np.round(record.times * 1e6), unit="us", utc=True)
            if wall
            else record.times
        )
        figures = (
            estimates.forecast.capped(cap or np.inf).figures
            if estimates.forecast
            else dict.fromkeys(FIGURES, np.nan)
        )
        statuses = [STATUSES[status] for status in estimates.status]
        frame = pd.DataFrame(
            {
                "asset": record.asset,
                "time": times,
                "age": estimates.age,
                **figures,
                "status": statuses,
            }
        )
        if "anomaly" in estimates.diagnosis:
            frame["anomaly"] = estimates.diagnosis["anomaly"]
        frames.append(frame.tail(1) if last else frame)
    return pd.concat(frames, ignore_index=True)


def evaluate(
    bundle: Any,
    source: Any,
    truth: Any,
    cap: Any,
    prices: tuple[float, float],
    lead_time: float | str,
    report: Any,
    labels: str | None,
    roles: dict[str, Any],
) -> dict[str, Any]:
    bundle, options = _opened(bundle), options_of(roles)
    cap = parse_duration(cap, bundle.schema.unit, "cap", ABOVE_ZERO)
    costs = Costs(*prices, parse_duration(lead_time, bundle.schema.unit, "lead_time"))
    if detection.is_judged_by_alerts(bundle, truth, labels):
        history, faulty = detection.read_labelled(source_of(source), bundle, options, labels)
        tell(history.notes)
        detected = detection.detect(bundle, history, faulty, cap=cap, costs=costs)
        if report is not None:
            write_report(report, detection_page(detected))
        return detected.scores
    history = (read_lives if truth is None else read_readings)(
        source_of(source), bundle.schema, options
    )
    tell(history.notes)
    if truth is not None:
        _newest(history)
        assets = [record.asset for record in history.records]
        if isinstance(truth, pd.DataFrame):
            truth = truth_of(from_frame(truth, "the frame of true RULs"), assets, options)
        else:
            truth = read_truth(Path(truth), assets, options)
    found = evaluation.evaluate_unseen(bundle, history, truth, cap=cap, costs=costs)
    if report is not None:
        from wearline_trainer.report.page import render

        write_report(report, render(bundle, found, history))
    return found.scores
