"""The `train` command for an export that has failures or work orders."""

import csv
import io
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from wearline.domain.events import KINDS
from wearline.domain.schema import Schema
from wearline.drafting.draft import Draft, listed
from wearline.errors import InputError
from wearline_trainer.fit.anomaly.endings import as_understood
from wearline_trainer.history.assembling import cut_sheet
from wearline_trainer.history.log import read_log
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import History, Sheet

_FEW_FAILURES = 3  # Fewer give no life that is worth a forecast.


class Training(NamedTuple):
    why: str
    flags: list[tuple[str, str]]
    detects: bool = False  # whether the bundle gives a score, and so takes the keys that tune one


def advise_training(
    sheet: Sheet, schema: Schema, options: ReadOptions, draft: Draft
) -> Training | None:
    """Raises InputError if a log cannot be read, as the backtest could not read it either."""
    parts, conditions = _failures_by_part(sheet, schema, options), draft.get("conditions")
    flags = [("--conditions", _joined(conditions))] * bool(conditions)
    flags += [("--running", test) for test in [draft.get("running")] if test]
    part = options.part or next((name for name, _ in parts.most_common(1)), None)
    others = tuple(name for name in schema.sensors if name not in conditions)
    schema = replace(schema, sensors=others, conditions=tuple(conditions))
    try:
        history = cut_sheet(sheet, schema, replace(options, part=part), [], to_failure=True)
        history = as_understood(history)
    except InputError:
        if schema.limits and not options.logs:
            raise
        history = History(schema, [])  # A log's faults need not have ended any life.
    failures = sum(one.failed for one in history.records)
    if failures >= _FEW_FAILURES or (schema.limits and history.records):
        ended = "seem to end" if history.assumption else "ended"
        why = f"{failures} of {len(history.records)} lives {ended} in a failure."
        why += " That is assumed, as nothing marks a failure." * bool(history.assumption)
        why += " To forecast the remaining life"
        if part and not options.part:
            why += f" of {part} (--part takes any of {listed(parts)})"
            flags.append(("--part", part))
        return Training(why, flags)
    if not (options.logs or failures):
        return None
    if set(draft.get("sensors")) != set(others):
        flags.insert(0, ("--sensors", _joined(draft.get("sensors"))))
    harmful = [f"{name}={side}" for name, side in draft.get("harmful", {}).items()]
    flags += [("--harmful", _joined(harmful))] * bool(harmful)
    flags += [("--after-start", time) for time in [draft.get("after_start")] if time]
    why = (
        "Too few lives are known to have ended in a failure to forecast one. To learn a baseline "
        "from the whole history, less the times around its faults"
    )
    return Training(why, [("--model", "anomaly"), *flags], detects=True)


def _failures_by_part(sheet: Sheet, schema: Schema, options: ReadOptions) -> Counter[str]:
    """Empty unless the log is of several parts."""
    if not options.logs:
        return Counter()
    log = read_log(schema, replace(options, every_part=True), set(sheet.assets), [])
    counts = Counter[str]()
    for event in (one for own in log.events.values() for one in own if one.part):
        counts[event.part] += KINDS[event.kind].is_failure
    return counts


def _joined(names: list[str]) -> str:
    """A list as the flags take it, with a name that holds a comma in quotes."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()
