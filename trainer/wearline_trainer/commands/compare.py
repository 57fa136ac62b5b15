"""`wearline compare`: two bundles on the same assets, with a verdict."""

import argparse
import json
import math
import textwrap
from collections.abc import Iterator
from typing import Any

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.formats.bundle_file import load_bundle
from wearline.ingest.times import to_number, to_seconds, zone_named
from wearline.monitor.decisions import Costs
from wearline.text.durations import parse_duration
from wearline_trainer.commands import parse_costs, print_notes
from wearline_trainer.comparing import detectors, differences
from wearline_trainer.comparing.advice import Advice, advise
from wearline_trainer.comparing.differences import CONFIDENCE, Figure, Score
from wearline_trainer.comparing.pairing import Pairs, by_alerts, check_comparable, pair_lives
from wearline_trainer.history.read import ReadOptions, read_lives
from wearline_trainer.scoring.detection import read_labelled
from wearline_trainer.scoring.wording import Table, count, number, percent, without_nan
from wearline_trainer.work import Context

_LABELS = {
    "crps": "Error of the whole forecast (CRPS)",
    "rmse": "RMSE",
    "mae": "Mean absolute error",
    "bias": "Bias (+ is too late)",
    "coverage": "90 % range holds the truth",
    "width": "Width of that range",
    "outlived": "Survivors outlive it",
    "brier": "Error of the risk (Brier)",
    "cost": "Cost of following it",
}
_LEFT_OUT = {
    "seen": "that a bundle was trained on",
    "before_since": "that ended before --since",
    "cut_differently": "that the bundles cut differently",
    "no_estimate": "that got no estimate",
}


def run(args: argparse.Namespace) -> None:
    old, new = bundles = [load_bundle(args.old), load_bundle(args.new)]
    check_comparable(old, new)
    if by_alerts(old, new):
        _compare_alerts(args, bundles)
        return
    if args.warning_window is not None:
        raise InputError("--warning-window is for bundles that give a score and no remaining life")
    costs = parse_costs(args.costs, parse_duration(args.lead_time, old.schema.unit, "--lead-time"))
    since, options = _since(args, old), ReadOptions.from_args(args)
    first = read_lives(args.readings, old.schema, options)
    second = first if new.schema == old.schema else read_lives(args.readings, new.schema, options)
    print_notes(dict.fromkeys(first.notes + second.notes))
    pairs = pair_lives(bundles, [first, second], since)
    horizon = differences.risk_horizon(pairs, old.step, old.schema.unit)
    scores = differences.paired_scores(pairs, costs, horizon)
    advice, notes = advise(pairs, scores), list(_notes(bundles, pairs, args.since))
    if not args.json:
        for text in (f"{advice.headline} {advice.reason}", *notes):
            print(textwrap.fill(text, 100))
        if scores:
            print(f"\n{_table(scores, costs, old.schema.unit, horizon).as_text()}")
        return
    content = {
        **_heading(advice, old, new),
        "lives": len(pairs.old),
        "failures": sum(bool(case.failed) for case in pairs.old),
        "left_out": pairs.left_out,
        "costs": vars(costs),
        "risk_horizon": horizon,
        "confidence": CONFIDENCE,
        "scores": {name: _as_json(score) for name, score in scores.items()},
        "notes": notes,
    }
    print(json.dumps(content, indent=2))


def _heading(advice: Advice, old: Bundle, new: Bundle) -> dict[str, Any]:
    return {
        "verdict": advice.key,
        "headline": advice.headline,
        "reason": advice.reason,
        "old": {"bundle": old.id, "model": old.model},
        "new": {"bundle": new.id, "model": new.model},
        "unit": old.schema.unit,
    }


def _compare_alerts(args: argparse.Namespace, bundles: list[Bundle]) -> None:
    since, options = _since(args, bundles[0]), ReadOptions.from_args(args)
    read = [read_labelled(args.readings, one, options.for_bundle(one), None) for one in bundles]
    print_notes(dict.fromkeys(note for history, _ in read for note in history.notes))
    sides = detectors.run_both(bundles, read, since, args.warning_window, Context(verbose=True))
    advice = detectors.advise(sides)
    if args.json:
        print(json.dumps(_heading(advice, *bundles) | detectors.as_json(sides), indent=2))
        return
    print(textwrap.fill(f"{advice.headline} {advice.reason}", 100))
    if sides:
        print(f"\n{detectors.table(sides).as_text()}")


def _since(args: argparse.Namespace, bundle: Bundle) -> float:
    """The time just before --since, so that a reading at that very time is scored."""
    if args.since is None:
        return -math.inf
    schema = bundle.schema
    if schema.clock == "usage":
        time, wanted = to_number(args.since), f"a count of {schema.unit}, as there are no dates"
    else:
        time = to_seconds(args.since, zone_named(args.timezone or schema.timezone))
        time, wanted = math.nan if to_number(args.since) < 1e9 else time, "a date like 2026-03-01"
    if math.isnan(time):
        raise InputError(f"--since {args.since}: expected {wanted}")
    return math.nextafter(time, -math.inf)


def _notes(bundles: list[Bundle], pairs: Pairs, since: str | None) -> Iterator[str]:
    for reason, lives in pairs.left_out.items():
        if lives:
            yield f"Left out: {count(lives, 'life', 'lives')} {_LEFT_OUT[reason]}."
    if lives := pairs.partly_seen:
        yield f"Scored only from where training's record stops: {count(lives, 'life', 'lives')}."
    for name, bundle in zip(("old", "new"), bundles, strict=True):
        if not bundle.seen_lives and bundle.schema.clock == "wall" and not since:
            yield (
                f"The {name} bundle does not record when its history ends. If these files go back "
                "before that, give that date as --since."
            )


def _as_json(score: Score) -> dict[str, Any]:
    return {side: without_nan(figure._asdict()) for side, figure in score._asdict().items()}


def _table(scores: dict[str, Score], costs: Costs, unit: str, horizon: float | None) -> Table:
    rows = []
    for name, (old, new, change) in scores.items():
        if name == "cost":  # as a share, since the currency is arbitrary
            old, new, change = (Figure(*(x / old.value for x in one)) for one in (old, new, change))
        shown = percent if name in ("coverage", "outlived", "cost") else number
        value, low, high = ("+" * (x > 0) + shown(x if x == x else None) for x in change)
        interval = "-" if math.isnan(change.low) else f"{low} to {high}"
        rows.append([_LABELS[name], shown(old.value), shown(new.value), value, interval])
    ratio = costs.failure / costs.planned
    note = f"Times are in {unit}. A failure costs {ratio:g} times a planned replacement (--costs)."
    if "brier" in scores:
        note += (
            f"\nThe risk is that of failure within {horizon:g} {unit}. It counts the survivors too."
        )
    return Table(["", "old", "new", "new less old", f"{percent(CONFIDENCE)} interval"], rows, note)
