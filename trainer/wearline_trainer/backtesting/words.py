"""A backtest in sentences and tables, the same on the terminal and in the report."""

from collections import Counter
from datetime import datetime

from scipy.stats import poisson

from wearline.domain.schema import Schema
from wearline.text.figures import percentage, significant
from wearline_trainer.backtesting.detectable import Detectable, Findings
from wearline_trainer.backtesting.figures import Figures
from wearline_trainer.backtesting.fleet import Backtest
from wearline_trainer.scoring.verdict import Finding, Verdict
from wearline_trainer.scoring.wording import Table, count

MOST_ROWS = 200  # of a table; `--json` has them all
_TOO_OFTEN = 0.15  # An alarm that stands for more of the time is soon ignored.
_WORTH_SAYING = 0.05  # of the time, with no score
_CHANCE = 0.05
_MUCH_WORSE = 1.5  # The worst trial is given if it needed this many times the median.
_MOST_MONTHS = 6
_WHY_NOT = {
    "no_alert": "no",
    "old_alarm": "no: it had been in alarm for long",
    "not_watched": "not watched then",
}
_UNJUDGED = {
    "learning": "was still learning",
    "blind": "had no usable sensor (`blind`)",
    "unfamiliar": "had conditions or readings unlike any that it learned (`unfamiliar`)",
}


def duration(time: float, schema: Schema) -> str:
    """From the bundle's unit."""
    time, unit = (
        (time / 24, "days") if schema.clock == "wall" and time >= 48 else (time, schema.unit)
    )
    return f"{time:,.0f} {unit}" if time >= 10 else f"{significant(time, 2)} {unit}"


def _when(found: Backtest, time: str | float) -> str:
    if isinstance(time, str):
        return f"{datetime.fromisoformat(time).astimezone(found.zone):%Y-%m-%d %H:%M}"
    return f"{time:,.10g}"


def _rate(figures: Figures) -> str:
    rate = figures["alerts_per_month"]
    return "-" if rate is None else significant(rate, 2)


def verdict(found: Backtest) -> Verdict:
    figures, schema = found.figures, found.fleet.settings.bundle.schema
    assets, unjudged = figures["assets"], figures["share_not_judged"]
    basis = f"{count(figures['readings'], 'reading', 'readings')} of {count(len(assets), 'asset', 'assets')}"
    if not any(one.has_run for one in found.followed):
        reason = f"In {basis}, none ever met the test `running`, so all were taken as idle."
        return Verdict("no_better", f"{figures['fleet']}: it would have judged nothing.", reason)
    if all(one.first_judged == len(one.stream.times) for one in found.followed):
        reason = f"In {basis}, none finished learning. Shorten `learn`, or check `running`."
        return Verdict("no_better", f"{figures['fleet']}: it would not have watched yet.", reason)
    alerts, share = figures["alert_count"], figures["share_in_alarm"]
    headline = f"{figures['fleet']}: it would have raised {count(alerts, 'alert', 'alerts') if alerts else 'no alert'}."
    time = duration(figures["watched_time"] / len(assets), schema)
    reason = f"That is in {basis}, over {time}{' each on average' * (len(assets) > 1)}."
    if alerts:
        rate = f", and raised {_rate(figures)} alerts a month" * bool(figures["alerts_per_month"])
        reason += f" An asset was in alarm for {percentage(share)} of the time{rate}."
    findings = _fault_findings(figures, schema)
    loud = [one["asset"] for one in assets if one["share_in_alarm"] > _TOO_OFTEN]
    if loud and found.fleet.settings.bundle.kind.detects:
        names = ", ".join(loud[:5]) + f" and {len(loud) - 5} more" * (len(loud) > 5)
        advice = "Unless that was real, add a condition, or lower `sensitivity`."
        text = f"In alarm for over {percentage(_TOO_OFTEN)} of the time: {names}. {advice}"
        findings.append(Finding(text, "noisy"))
    findings += [
        Finding(
            f"For about {percentage(own)} of the time it {_UNJUDGED[status]}.",
            "unjudged" * (own > 0.5),
        )
        for status, own in unjudged.items()
        if own > _WORTH_SAYING
    ]
    return Verdict("", headline, reason, [*findings, *map(Finding, figures["notes"])])


def _fault_findings(figures: Figures, schema: Schema) -> list[Finding]:
    faults, watched, warned = (
        figures[key] for key in ("faults", "faults_watched", "faults_warned")
    )
    if not faults:
        return []
    found, why = [], Counter(one["why_not"] for one in faults)
    if watched:
        leads = sorted(one["lead_time"] for one in faults if one["warned"])
        text = f"It warned of {warned} of {count(watched, 'fault', 'faults')}"
        text += f", typically {duration(leads[(warned - 1) // 2], schema)} ahead." if leads else "."
        if warned and poisson.sf(warned - 1, chance := figures["warned_by_chance"]) > _CHANCE:
            text += f" The same alerts would precede {chance:.1f} faults at random times, so this may be chance."
        found.append(Finding(text))
    if old := why["old_alarm"]:
        found.append(
            Finding(
                f"At {count(old, 'fault', 'faults')} an alarm stood from long before, which is no warning."
            )
        )
    if early := len(faults) - watched:
        found.append(
            Finding(
                f"Not counted: {count(early, 'fault', 'faults')} from when it had no readings, or was learning."
            )
        )
    return found


def tables(found: Backtest) -> dict[str, Table]:
    """The tables of the history as it was, by title."""
    figures = found.figures
    every = {"Alerts": _alerts(found), "Assets": _assets(found), "Faults": _faults(found)}
    if any(one["component"] for one in figures["faults"]):
        every["Faults by component"] = _by_component(figures["faults"])
    return {title: _cut(table) for title, table in every.items() if table.rows}


def _cut(table: Table) -> Table:
    if len(table.rows) <= MOST_ROWS:
        return table
    note = (
        f"These are the first {MOST_ROWS} of {len(table.rows):,}; --json has them all. {table.note}"
    )
    return table._replace(rows=table.rows[:MOST_ROWS], note=note)


def _alerts(found: Backtest) -> Table:
    rows = [
        [
            one["asset"],
            " ".join(filter(None, (one["rule"], one["component"]))),
            one["level"],
            _when(found, one["fired"]),
            "still stands" if one["resolved"] is None else _when(found, one["resolved"]),
            ", ".join(one["sensors"]),
        ]
        for one in found.figures["alerts"]
    ]
    schema = found.fleet.settings.bundle.schema
    note = f"Times are in {found.zone if schema.clock == 'wall' else schema.unit}."
    return Table(["asset", "alert", "level", "from", "until", "sensors"], rows, note, (*range(6),))


def _assets(found: Backtest) -> Table:
    def months(counts: dict[str, int]) -> str:
        most = sorted(Counter(counts).most_common(_MOST_MONTHS))
        more = f" and {len(counts) - len(most)} more" * (len(counts) > len(most))
        return ", ".join(f"{month} ({alerts})" for month, alerts in most) + more

    rows = [
        [
            one["asset"],
            str(one["alert_count"]),
            percentage(one["share_in_alarm"]),
            _rate(one),
            months(one.get("alerts_by_month", {})),
        ]
        for one in sorted(found.figures["assets"], key=lambda one: -one["share_in_alarm"])
    ]
    header = ["asset", "alerts", "in alarm", "a month", "months with alerts"]
    width = 3 + (found.figures["alerts_per_month"] is not None) + any(row[4] for row in rows)
    return Table(header[:width], [row[:width] for row in rows], "", (0, 4))


def _faults(found: Backtest) -> Table:
    figures, schema = found.figures, found.fleet.settings.bundle.schema

    def outcome(one: Figures) -> str:
        if not (alert := one["alert"]):
            return _WHY_NOT[one["why_not"]]
        cause = ", ".join(alert["sensors"][:2]) or alert["rule"]
        return f"{duration(one['lead_time'], schema)} ahead, by {cause}"

    has_parts = any(one["component"] for one in figures["faults"])
    rows = [
        [
            one["asset"],
            _when(found, one["time"]),
            *[one["component"] or ""] * has_parts,
            outcome(one),
        ]
        for one in figures["faults"]
    ]
    window = figures["warning_window"]
    within = (
        f"at most {duration(window, schema)} before"
        if window
        else "in the last half of the life before"
    )
    note = f"An alert warns of a fault if it begins {within} it (--warning-window)."
    if has_parts:
        note += " One from before that part's last fault does not."
    elif window and not figures["is_window_given"]:
        note += " One in the first half of a life does not."
    return Table(["asset", "when", *["component"] * has_parts, "warned"], rows, note, (*range(4),))


def _by_component(faults: list[Figures]) -> Table:
    watched = [one for one in faults if one["why_not"] != "not_watched"]
    every = Counter(one["component"] or "the whole asset" for one in watched)
    warned = Counter(one["component"] or "the whole asset" for one in watched if one["warned"])
    return Table(
        ["component", "warned of"],
        [[name, f"{warned[name]} of {own}"] for name, own in every.most_common()],
    )


def _size(size: float | None, unit: str) -> str:
    if not size:
        return "none" if size is None else "in alarm"
    return f"{size:,.10g} {unit}".strip()


def _sensor_line(one: Detectable) -> str:
    if not one.direction:
        return f"{one.sensor}: no change of it alone was found to raise an alert of wear"
    sizes = {"sudden": (one.step, one.worst_step), "slow": (one.ramp, one.worst_ramp)}
    fall = "fall of " * (one.direction == "low")
    line = ", or ".join(
        f"a {kind} {fall}{_size(size, one.unit)}" for kind, (size, _) in sizes.items() if size
    )
    both = [(size, worst) for size, worst in sizes.values() if size and worst]
    if len(both) == len(sizes) and any(worst >= _MUCH_WORSE * size for size, worst in both):
        line += f" (at worst {' and '.join(_size(worst, one.unit) for _, worst in both)})"
    for kind, (size, worst) in sizes.items():
        if worst is None:
            line += f"; {'at some times ' * bool(size)}no {kind} change raised an alert"
    return f"{one.sensor}: {line}"


def missed_lines(found: Findings, schema: Schema) -> list[str]:
    """A heading, and a line for each sensor."""
    if not found.sensors:
        return []
    if not found.trials:
        return [
            "What it would miss is not known: no stretch of watched running without an alert is "
            "long enough to try."
        ]
    heading = (
        f"It would miss a change smaller than these, and about half the time these too. Each was added "
        f"at {count(found.trials, 'quiet time', 'quiet times')}. A sudden one had "
        f"{duration(found.step_time, schema)} to show, and a slow one grew over "
        f"{duration(found.ramp_time, schema)}:"
    )
    return [heading, *(f"  {_sensor_line(one)}" for one in found.sensors)]


def trade_table(figures: Figures) -> Table:
    each = figures["sensitivities"]
    has_faults, has_rate = bool(figures["faults"]), figures["alerts_per_month"] is not None
    rows = [
        [
            f"{one['sensitivity']:g}" + " (yours)" * one["is_configured"],
            str(one["alert_count"]),
            *[_rate(one)] * has_rate,
            percentage(one["share_in_alarm"]),
            *[str(one["faults_warned"])] * has_faults,
            *(_size(one[kind], one["unit"]) for kind in ("step", "ramp")),
        ]
        for one in each
    ]
    header = ["sensitivity", "alerts", *["a month"] * has_rate, "in alarm"]
    header += [*["faults warned of"] * has_faults, "sudden", "slow"]
    note = f"Sudden and slow are the smallest changes of {each[0]['sensor']} that raise an alert."
    if (some := each[0]["assets"]) < len(figures["assets"]):
        note += f" This table is for {some} of the {len(figures['assets'])} assets."
    return Table(header, rows, note)
