"""Which columns are sensors and which conditions, and what else their names make plain."""

import re
from collections.abc import Collection
from fnmatch import fnmatchcase

import numpy as np

from wearline.detectors.anomaly.founding import is_counter
from wearline.detectors.anomaly.params import MOST_COMPONENTS, MOST_CONDITIONS, MOST_SENSORS
from wearline.drafting import names
from wearline.drafting.draft import Draft, listed
from wearline.drafting.names import Quantity, quantity_of
from wearline.drafting.series import Series

_COUNTER = "it only counts, as a meter does"
_FEW = 3  # More names than this are written as a pattern, if one fits them.
_ROWS_TO_JUDGE = 200  # Fewer values do not show how smoothly a column moves.


def guess_roles(series: Series, draft: Draft, measured: Collection[str] = ()) -> None:
    """Add `sensors`, `conditions`, `harmful` and `components`. The `measured` are sensors for sure."""
    unused = {
        name: why
        for name in series.names
        if name not in measured and (why := _why_unused(series, name))
    }
    used = [name for name in series.names if name not in unused]
    conditions = [name for name in used if name not in measured and _is_condition(series, name)]
    sensors = [name for name in used if name not in conditions]
    if not sensors:
        sensors, conditions = _last_resort(unused, conditions, draft), []
    unused |= _unfit_conditions(series, conditions)
    conditions = [name for name in conditions if name not in unused]
    ranked = sorted(sensors, key=lambda name: not names.is_harmful_when_high(name))
    unused |= dict.fromkeys(ranked[MOST_SENSORS:], f"a fleet takes {MOST_SENSORS} sensors")
    kept = set(ranked[:MOST_SENSORS])
    sensors = [name for name in sensors if name in kept]
    for name, why in unused.items():
        if name not in kept:
            draft.leave_out(name, why)
    draft.add("sensors", sensors, "These are watched for a change from healthy running.")
    kinds = dict.fromkeys((quantity_of(name) or Quantity.SETTING).value for name in conditions)
    why = f"They look like {', '.join(kinds)}." if kinds else "No name says so."
    draft.add("conditions", conditions, f"What moves the sensors of a healthy machine. {why}")
    _add_harmful(sensors, draft)
    _offer_components(sensors, draft)
    _add_doubts(series, sensors, conditions, draft)


def _why_unused(series: Series, name: str) -> str | None:
    quantity, own, values = quantity_of(name), series.by_asset(name), series.pooled(name)
    if not len(values):
        return "it never had a usable number"
    if quantity is Quantity.HOUSEKEEPING:
        return "it is about the message or the device"
    if quantity is Quantity.DIRECTION:
        return "a direction goes round, so it has no mean"
    is_plain = quantity in (*names.MEASURED, *names.CONDITIONS)
    # A temperature may well rise for all of a short record, so a plain name overrules that.
    if is_counter(own) and not is_plain:
        return _COUNTER
    if quantity is Quantity.COUNT and not any((np.diff(one) < 0).any() for one in own):
        return _COUNTER
    is_still = values.min() == values.max()
    if is_still and series.is_history and quantity not in names.MEASURED:
        return "it never changes"
    if not is_plain and np.isin(values, (0, 1)).all():
        return "it is only ever 0 or 1, as a state or a label is"
    if not is_plain and series.is_history and _numbers_stretches(own):
        return "it only numbers some stretches of time, as a label does"
    return None


def _numbers_stretches(by_asset: list[np.ndarray]) -> bool:
    """Whether each asset's values go as 0, 1, 0, 2, 0, 3 do, however long each of them is held."""
    for values in by_asset:
        held = values[np.diff(values, prepend=np.nan) != 0]
        marks = held[held != 0]
        is_parted = ((held[1:] == 0) | (held[:-1] == 0)).all()
        if not (is_parted and (marks % 1 == 0).all() and (np.diff(marks) == 1).all()):
            return False
    return any(len(np.unique(values)) > 2 for values in by_asset)


def _is_condition(series: Series, name: str) -> bool:
    if (quantity := quantity_of(name)) in names.CONDITIONS:
        return True
    own = [one for one in series.by_asset(name) if len(one)]
    is_fixed = all(one.min() == one.max() for one in own) and len({one[0] for one in own}) > 1
    return series.is_history and is_fixed and quantity in (None, Quantity.TEMPERATURE)


def _last_resort(unused: dict[str, str], conditions: list[str], draft: Draft) -> list[str]:
    """The sensors of a fleet in which no column looks like one."""
    counters = [name for name, why in unused.items() if why == _COUNTER and not quantity_of(name)]
    if conditions and not counters:
        draft.doubts.append(
            "Every name says duty or surroundings, so those are watched, and a change of duty "
            "may raise an alert. Keep under `sensors` only what shows the machine's health."
        )
    return counters or conditions


def _unfit_conditions(series: Series, conditions: list[str]) -> dict[str, str]:
    unfit = {
        name: "some assets lack it, and they would get no score with it as a condition"
        for name in conditions
        if not series.is_common(name)
    }
    means = {quantity_of(name) for name in conditions if not names.is_spread(name)}
    for name in conditions:
        if names.is_spread(name) and quantity_of(name) in means:
            unfit[name] = "it is only the spread of a condition"
    rest = [name for name in conditions if name not in unfit]
    # The first of each kind comes before the second of any, so that the limit costs no kind.
    kinds = list(map(quantity_of, rest))
    turns = sorted(range(len(rest)), key=lambda k: kinds[:k].count(kinds[k]))
    why = f"a fleet takes {MOST_CONDITIONS} conditions"
    return unfit | {rest[k]: why for k in turns[MOST_CONDITIONS:]}


def _shortly(chosen: list[str], sensors: list[str], patterns: list[str]) -> list[str]:
    """A pattern that matches just the chosen sensors, or else their names."""
    for pattern in patterns:
        if [name for name in sensors if fnmatchcase(name, pattern)] == chosen:
            return [pattern]
    # The config would take a name with * or ? for a pattern, which may match other sensors.
    return [name for name in chosen if set(name).isdisjoint("*?")]


def _add_harmful(sensors: list[str], draft: Draft) -> None:
    high = list(filter(names.is_harmful_when_high, sensors))
    kinds = {kind: [name for name in high if quantity_of(name) is kind] for kind in Quantity}
    kinds, keys = {kind: own for kind, own in kinds.items() if own}, []
    for own in kinds.values():
        shared = re.findall(r"[A-Z]?[a-z]{2,}|[A-Z]{3,}", own[0]) if len(own) > _FEW else []
        patterns = [f"*{word}*" for word in shared if quantity_of(word)]
        keys += _shortly(own, sensors, patterns)
    if keys:
        why = f"Only a rise is harmful in {' and '.join(kind.value for kind in kinds)}."
        why += " The others alert either way." * (len(high) < len(sensors))
        draft.add("harmful", dict.fromkeys(keys, "high"), why)


def _offer_components(sensors: list[str], draft: Draft) -> None:
    groups: dict[tuple[str, str], list[str]] = {}
    for name in sensors:
        found = re.match(r"([^\W\d_][^\W_]{1,30})([_./ -])", name)
        if found and not quantity_of(found[1]):
            groups.setdefault((found[1], found[2]), []).append(name)
    parts = {
        prefix.lower(): _shortly(own, sensors, [f"{prefix}{mark}*"])
        for (prefix, mark), own in groups.items()
        if len(own) > 1
    }
    if 1 < len(parts) <= MOST_COMPONENTS:
        why = "These names share a start. Remove the # signs for a score and an alert for each."
        draft.add("components", parts, why, offered=True)


def _add_doubts(series: Series, sensors: list[str], conditions: list[str], draft: Draft) -> None:
    if series.is_history and (
        rising := [one for one in sensors if is_counter(series.by_asset(one))]
    ):
        draft.doubts.append(
            f"`learn` gives no score for what only ever moves one way: {listed(rising)}. "
            "If that is wear, give its limit as `threshold`."
        )
    if lacked := [f"{one} ({series.lacking(one)})" for one in conditions if series.lacking(one)]:
        draft.doubts.append(
            f"An asset gets no score until each condition has come, and some lack {listed(lacked)}."
        )
    kinds = set(map(quantity_of, conditions))
    unknown = [name for name in sensors if quantity_of(name) is None]
    if unknown and len(sensors) > 1 and not conditions:
        slow = _slowest(series, sensors)
        rest = [name for name in sensors if name not in slow]
        # Heat, vibration and wear show a machine's health, so they never drive the other sensors.
        may_drive = all(quantity_of(name) not in names.HARMFUL_WHEN_HIGH for name in rest)
        hint = (
            f" {listed(slow)} moves far more slowly than the rest, as a temperature does. If the "
            f"rest drive it, write `sensors: [{listed(slow)}]` and `conditions: [{listed(rest)}]`."
        )
        draft.doubts.append(
            f"The names do not say what these measure, so all are watched: {listed(unknown)}. "
            "Move any that is a load, a speed or the weather from `sensors` to `conditions`, "
            f"or a change of duty will raise alerts.{hint * bool(slow and may_drive)}"
        )
    elif len(sensors) > 1 and kinds.isdisjoint((*names.DUTIES, Quantity.SETTING)):
        draft.doubts.append(
            "No column is named as load, speed or power. If the duty varies, move what shows it, "
            "such as a current or a flow, from `sensors` to `conditions`."
        )
    if Quantity.TEMPERATURE in map(quantity_of, sensors) and Quantity.AMBIENT not in kinds:
        draft.doubts.append(
            "Add the air's temperature to `conditions` if you have it, or seasons can hide a fault."
        )


def _slowest(series: Series, sensors: list[str]) -> list[str]:
    """The few columns whose steps are under half the others', for their spread."""
    roughness = {}
    for name in sensors:
        own = [one for one in series.by_asset(name) if len(one) > _ROWS_TO_JUDGE and np.ptp(one)]
        if own:
            roughness[name] = np.median([np.diff(one).std() / one.std() for one in own])
    usual = np.median(list(roughness.values())) if roughness else 0.0
    return [name for name, own in roughness.items() if own < usual / 2]
