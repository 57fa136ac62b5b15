"""The lives that two bundles can fairly be compared on, with the forecasts of each."""

from typing import NamedTuple

import numpy as np

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline_trainer.history.records import History, Record
from wearline_trainer.scoring.cases import Case
from wearline_trainer.scoring.evaluation import run_cases
from wearline_trainer.scoring.training_overlap import seen_until


class Pairs(NamedTuple):
    old: list[Case]
    new: list[Case]  # the same lives, in the same order
    assets: list[str]  # whose life each is
    left_out: dict[str, int]  # lives, by the reason
    partly_seen: int  # lives that are scored only from where training's record of them stops


CUT_DIFFERENTLY = (
    "the bundles cut this history into different lives; they need the same --threshold, "
    "--part and words for events"
)


def by_alerts(old: Bundle, new: Bundle) -> bool:
    """Whether they are compared as detectors, and not by their remaining lives."""
    return old.kind.detects and new.kind.detects and not (old.forecaster and new.forecaster)


def check_comparable(old: Bundle, new: Bundle) -> None:
    for name, bundle in (("old", old), ("new", new)):
        if not (bundle.forecaster or by_alerts(old, new)):
            raise InputError(
                f"the {name} bundle gives no remaining life, so it has no errors; "
                "`backtest` shows the alerts of each"
            )
    clocks = [
        (one.schema.clock, one.schema.unit.casefold().removesuffix("s")) for one in (old, new)
    ]
    if clocks[0] != clocks[1]:
        a, b = (f"a {one.schema.clock} clock in {one.schema.unit}" for one in (old, new))
        raise InputError(f"the old bundle has {a}, and the new one {b}")
    if old.schema.running != new.schema.running and not by_alerts(old, new):
        raise InputError("the bundles differ in --running, so their remaining lives differ in kind")


def pair_lives(bundles: list[Bundle], histories: list[History], since: float) -> Pairs:
    """Pair the lives of the old and the new bundle, each of which read the same files its way."""
    old, new = (
        {
            _key(record): (record, float(seen))
            for record, seen in zip(history.records, _seen(bundle, history, since), strict=True)
        }
        for bundle, history in zip(bundles, histories, strict=True)
    )
    shared = [key for key in old if key in new]
    if not shared:
        raise InputError(CUT_DIFFERENTLY)
    left_out = dict.fromkeys(("seen", "before_since", "no_estimate"), 0)
    left_out["cut_differently"] = max(len(old), len(new)) - len(shared)
    records: list[tuple[Record, Record]] = []
    starts, partly_seen = [], 0
    for key in shared:
        seen, last = max(old[key][1], new[key][1]), old[key][0].times[-1]
        if seen >= last or since >= last:
            left_out["seen" if seen >= last else "before_since"] += 1
            continue
        records.append((old[key][0], new[key][0]))
        starts.append(max(seen, since))
        partly_seen += seen >= old[key][0].times[0]
    cases = [
        {case.name: case for case in run_cases(bundle, own, rules=(), after=np.array(starts))}
        for bundle, own in zip(bundles, zip(*records, strict=True), strict=False)
    ] or [{}, {}]
    names = [name for name in cases[0] if name in cases[1]]
    left_out["no_estimate"] = len(records) - len(names)
    assets = [name.partition(" (life ")[0] for name in names]
    before, after = ([own[name] for name in names] for own in cases)
    return Pairs(before, after, assets, left_out, partly_seen)


def _seen(bundle: Bundle, history: History, since: float) -> np.ndarray:
    """When training last saw each record. Format 1 keeps only names, so it saw all or none."""
    until = seen_until(bundle, history)
    if bundle.seen_lives:
        return until
    if bundle.schema.clock == "wall" and since > -np.inf:
        return np.full(len(until), -np.inf)
    named = {name.rpartition("/")[2] for name in bundle.rows_by_asset}
    if len(named) < bundle.asset_count:
        return until
    is_named = [record.asset.rpartition("/")[2] in named for record in history.records]
    return np.where(is_named, until, -np.inf)


def _key(record: Record) -> tuple[str, float, float, bool]:
    return record.asset, float(record.times[0]), float(record.end), bool(record.failed)
