"""What to replace within a period, by when and why, and the spares that it takes."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wearline.config.fleets import FleetConfig
from wearline.domain.schema import SECONDS_PER_DAY, SECONDS_PER_HOUR
from wearline.errors import InputError
from wearline.models.distribution import LEVELS, P50, probability_within
from wearline.monitor.alerts.rules import default_rules
from wearline.monitor.estimate import Estimates
from wearline.monitor.outlook import TOLERATED_RISK
from wearline.planning import spares, words
from wearline.planning.facts import PlantFacts
from wearline.planning.prospect import Prospect, prospects
from wearline.text.durations import parse_duration

DEFAULT_PERIOD = "30d"
LISTS = ("work", "watch", "unplanned")

_LONGEST_PERIOD = 3660 * SECONDS_PER_DAY
# A reading younger than this share of the period counts as the present, so the plan gives the very
# probabilities that the estimates do.
_PRESENT = 0.01
_LONGEST_UNSEEN = 30 * SECONDS_PER_DAY  # A fleet silent for this long is a replay of the past.

_OBSTACLES = {
    "stale": "It has stopped reporting.",
    "blind": "The sensors that carry its forecast have no usable value.",
    "unfamiliar": "Its readings are unlike the training data, so its estimate cannot be relied on.",
    "learning": "It is still learning its healthy running, and has no remaining life.",
    "no_rul": "Its model gives no remaining life.",
    "no_usage": "Its usage a day is not known yet. That takes a day of live readings, or "
    "usage_per_day in the fleet's config.",
    "too_early": "It shows no trend toward its limit, but has run too briefly to vouch for a "
    "period this long.",
    "beyond_horizon": "The period reaches further than its model looks.",
    "long_period": f"The period holds over {spares.MOST_LIVES} of its lives.",
}
_CAUTIONS = {
    "doubtful": "It does not run or wear as the machines in training did, so its range is wide.",
    "idle": "It stands still now, and these figures hold if it runs again.",
    "warming_up": "It has sent few readings, so this may still move a lot.",
}

Row = dict[str, Any]


class _Need(NamedTuple):
    reason: str
    why: str


def period_of(text: str) -> float:
    """The period in seconds. A bare number is in days."""
    with contextlib.suppress(InputError):
        if SECONDS_PER_HOUR <= (seconds := parse_duration(text, "s", bare="d")) <= _LONGEST_PERIOD:
            return seconds
    raise InputError(
        f"within {text[:40]!r}: expected hours, days or weeks, such as 12h, 30d or 8w, "
        "from an hour to ten years"
    )


def make_plan(
    fleets: Sequence[FleetConfig],
    estimates: Iterable[Estimates],
    period: float,
    now: float,
    facts: PlantFacts | None = None,
    only: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The plan as `/api/plan` gives it. `period` and `now` are in seconds.

    `facts` are by default those of these fleets. `only` keeps the assets with these facts.
    """
    facts, assets = facts or PlantFacts(fleets), defaultdict[str, list[Prospect]](list)
    wanted = facts.filter(only or {})
    for some in estimates:
        assets[some.fleet] += prospects(some.at(now))
    plans = [_FleetPlan(one, assets[one.name], period, now, facts, wanted) for one in fleets]
    plans = [plan for plan in plans if plan.assets or not wanted]
    lists = {name: [row for plan in plans for row in plan.lists[name]] for name in LISTS}
    lists["work"].sort(key=_urgency)
    for name in LISTS[1:]:
        lists[name].sort(key=lambda row: (row["fleet"], row["reason"], row["asset"]))
    return {
        "from": words.timestamp(now),
        "until": words.timestamp(now + period),
        "within_days": period / SECONDS_PER_DAY,
        **lists,
        "spares": [plan.spares() for plan in plans],
        "notes": [*_filter_notes(wanted), *(note for plan in plans for note in plan.notes())],
    }


def _filter_notes(wanted: Mapping[str, str]) -> list[str]:
    tests = " and ".join(f"{name} is {value or 'not given'}" for name, value in wanted.items())
    return [f"This plan has only the assets whose {tests}."] if wanted else []


def _urgency(row: Row) -> tuple[Any, ...]:
    """The order of the work list. A row with no date is there as it is pressing, so it comes first."""
    first = row["advice"] != "failed", not row["too_late"], row["replace_by"] or ""
    return *first, -(row["probability"] or 0), row["fleet"], row["asset"]


class _FleetPlan:
    def __init__(
        self,
        fleet: FleetConfig,
        assets: list[Prospect],
        period: float,
        now: float,
        facts: PlantFacts,
        wanted: Mapping[str, str],
    ) -> None:
        self._fleet, self._period, self._now = fleet, period, now
        self._facts = {one.asset: facts.of(fleet.name, one.asset) for one in assets}
        self.assets = [
            one
            for one in assets
            if all(self._facts[one.asset].get(name, "") == value for name, value in wanted.items())
        ]
        settings = fleet.settings
        self._bundle, self._costs = settings.bundle, settings.costs
        rules = default_rules(self._bundle) if settings.rules is None else settings.rules
        self._wear_rules = {rule.name: rule for rule in rules if not rule.when}
        self._lead = self._costs.lead_time if self._costs else 0.0
        self._life = spares.new_life(self._bundle)
        self._newest = min(max((one.time for one in assets), default=now), now)
        self._is_past = now - self._newest > max(_LONGEST_UNSEEN, fleet.stale_after)
        self._listed: set[str] = set()
        self.lists: dict[str, list[Row]] = {name: [] for name in LISTS}
        for asset in self.assets:
            self._add(asset)

    def _add(self, asset: Prospect) -> None:
        if obstacle := self._obstacle(asset):
            why = _OBSTACLES[obstacle]
            if obstacle == "stale":
                why += f" Its newest reading is {words.duration(self._now - asset.time)} old."
            self.lists["unplanned"].append(self._row(asset, obstacle, why))
        else:
            asset.window = self._window(asset)
        if need := self._need(asset):
            self._listed.add(asset.asset)
            why = " ".join(filter(None, [need.why, _CAUTIONS.get(asset.status)]))
            self.lists["work"].append(self._row(asset, need.reason, why))
        elif alerts := [alert for alert in asset.alerts if alert["rule"] not in _OBSTACLES]:
            self.lists["watch"].append(self._row(asset, "alert", self._why_watched(asset, alerts)))

    def _why_watched(self, asset: Prospect, alerts: list[dict[str, Any]]) -> str:
        if math.isnan(asset.window):
            return f"{_firing(alerts)}. There is no forecast to say how long it can wait."
        why = (
            f"{_firing(alerts)}, but no replacement is due: its chance of failure in this period "
            f"is {words.chance(asset.probability)}."
        )
        if any(alert["rule"] in self._wear_rules for alert in alerts):
            return why
        return f"{why} The forecast may not allow for what the alert has found, so have a look."

    def _window(self, asset: Prospect) -> float:
        """The usage from its newest reading to the period's end."""
        unseen = self._now - asset.time
        if self._is_past or asset.status in ("idle", "failed") or unseen < _PRESENT * self._period:
            unseen = 0.0
        if asset.status == "failed" and math.isnan(asset.usage_per_day):
            return 0.0
        return (unseen + self._period) / SECONDS_PER_DAY * asset.usage_per_day

    def _obstacle(self, asset: Prospect) -> str | None:
        if asset.status == "failed":
            return None
        if asset.status in ("stale", "blind", "unfamiliar", "learning"):
            return asset.status
        # The agent counts silence only while it runs.
        if not self._is_past and self._newest - asset.time > self._fleet.stale_after:
            return "stale"
        if asset.quantiles is None:
            return "no_rul"
        if math.isnan(window := self._window(asset)):
            return "no_usage"
        horizon = 0.999 * self._bundle.horizon * self._bundle.step
        if window >= horizon and probability_within(asset.quantiles, horizon) < 0.95:
            return "beyond_horizon"
        if self._life is not None and window > spares.MOST_LIVES * self._life[P50]:
            return "long_period"
        # An outlook has no date where a risk shows only that nothing is known yet.
        is_risky = probability_within(asset.quantiles, window) >= TOLERATED_RISK
        return "too_early" if is_risky and math.isnan(asset.wait) else None

    def _need(self, asset: Prospect) -> _Need | None:
        """Why it is on the work list, if it is. Its dates and advice are those of its outlook."""
        if asset.status == "failed":
            return _Need("failed", "It was reported failed, and has not been replaced.")
        alerts = [alert for alert in asset.alerts if alert["rule"] in self._wear_rules]
        if math.isnan(asset.window):
            unsure = "No chance can be given: see why it is unplanned."
            if alerts:
                return _Need("alert", f"{_firing(alerts)}. {unsure}")
            is_due = self._has_come(asset)
            return _Need("due", f"It is due by its last estimate. {unsure}") if is_due else None
        is_due = self._has_come(asset) or asset.first_date <= self._end(asset)
        risk = f"Its chance of failure in this period is {words.chance(asset.probability)}."
        if alerts and (is_due or any(self._is_pressing(alert, asset) for alert in alerts)):
            return _Need("alert", f"{_firing(alerts)}. {risk}")
        return self._by_forecast(asset, risk) if is_due else None

    def _has_come(self, asset: Prospect) -> bool:
        """Whether one of its dates is here already, which holds for any period."""
        is_due = asset.outlook["overdue"] or asset.outlook["advice"] == "order"
        return asset.wait <= self._lead or (is_due and not self._is_past)

    def _end(self, asset: Prospect) -> float:
        """The end of the period, less the time for which the asset has not run."""
        has_stood = self._is_past or asset.status == "idle"
        return (min(asset.time, self._now) if has_stood else self._now) + self._period

    def _is_pressing(self, alert: dict[str, Any], asset: Prospect) -> bool:
        """Whether a wear alert is critical, or speaks of this period and not of a longer one."""
        rule = self._wear_rules[alert["rule"]]
        looks_within = not (rule.stage or rule.of_age) and rule.within <= asset.window
        return alert["level"] == "critical" or looks_within

    def _by_forecast(self, asset: Prospect, risk: str) -> _Need:
        costs = self._costs
        if not costs:
            return _Need("risk", f"{risk} It reaches {words.chance(TOLERATED_RISK)} by this date.")
        if asset.probability >= TOLERATED_RISK:
            assert asset.quantiles is not None
            if asset.wait >= 0.999 * min(asset.quantiles[P50], asset.rul):
                return _Need("risk", f"{risk} By its costs it runs on, so have the part ready.")
            return _Need("risk", f"{risk} This date costs the least.")
        if self._lead and asset.wait > asset.window:
            return _Need("order", f"{risk} The part is needed later, but takes long to come.")
        why = (
            f"{risk} But a failure costs {words.number(costs.failure / costs.planned)} times a "
            "planned replacement, so from this date the risk outweighs the life that waiting "
            "gains. The date may well move later as readings come."
        )
        return _Need("cost", why)

    def _row(self, asset: Prospect, reason: str, why: str) -> Row:
        probability = asset.probability
        return {
            "fleet": self._fleet.name,
            "asset": asset.asset,
            "reason": reason,
            "why": why,
            "probability": round(probability, 4) if probability == probability else None,
            **asset.outlook,
            "rul": asset.rul if asset.rul == asset.rul else None,
            "unit": self._bundle.schema.unit,
            "status": asset.status,
            "level": _level(asset.alerts),
            "alerts": list(dict.fromkeys(alert["rule"] for alert in asset.alerts)),
            "time": words.timestamp(asset.time),
            "facts": self._facts[asset.asset],
        }

    def spares(self) -> Row:
        """A part for each row of the list, and for whatever else fails."""
        planned = [asset for asset in self.assets if asset.window == asset.window]
        renewals = spares.Renewals(self._life, max((one.window for one in planned), default=0))
        with_list, left_alone = [], []
        for asset in planned:
            first = np.zeros(len(LEVELS)) if asset.quantiles is None else asset.quantiles
            chance = 1.0 if asset.status == "failed" else asset.probability
            left_alone.append(own := renewals.parts(first, chance, asset.window))
            if asset.asset in self._listed:
                own = renewals.parts(np.fmin(first, asset.wait), 1.0, asset.window)
            with_list.append(own)
        unplanned = len(self._listed - {asset.asset for asset in planned})
        trained_on = self._bundle.failures or math.inf
        expected, enough = spares.total(with_list, trained_on)
        failures = spares.total(left_alone, trained_on)
        return {
            "fleet": self._fleet.name,
            "expected": round(expected + unplanned, 2) if planned else None,
            "p95": enough + unplanned if planned else None,
            "listed": len(self._listed),
            "failures": round(failures[0], 2) if planned else None,
            "failures_p95": failures[1] if planned else None,
            "assets": len(self.assets),
            "unplanned": len(self.lists["unplanned"]),
        }

    def notes(self) -> Iterable[str]:
        name, schema, unseen = self._fleet.name, self._bundle.schema, self._now - self._newest
        windows = [asset.window for asset in self.assets if asset.window == asset.window]
        if not self.assets:
            yield f"Fleet {name} has had no readings."
        elif self._is_past:
            yield (
                f"Fleet {name} has had no reading for {words.duration(unseen)}. Its plan is not "
                "for the present: the period counts from each asset's last reading."
            )
        elif unseen > self._fleet.stale_after and windows:
            yield (
                f"Fleet {name} has had no reading for {words.duration(unseen)}. Its machines are "
                "taken to have kept running."
            )
        if windows and schema.clock == "wall" and schema.running:
            yield f"The machines of fleet {name} are taken to run day and night from now on."
        if windows and self._life is not None and max(windows) > self._life[P50]:
            yield (
                f"The period is longer than a typical life in fleet {name}. The list has each "
                "asset's next replacement, and the spares also count the new parts that fail."
            )


def _level(alerts: list[dict[str, Any]]) -> str:
    levels = {alert["level"] for alert in alerts}
    return next((level for level in ("critical", "warning") if level in levels), "none")


def _named(alert: dict[str, Any]) -> str:
    part = f" of {alert['component']}" if "component" in alert else ""
    return f"{alert['rule']}{part} ({alert['level']})"


def _firing(alerts: list[dict[str, Any]]) -> str:
    names = " and ".join(map(_named, alerts))
    return f"The alerts {names} are firing" if len(alerts) > 1 else f"The alert {names} is firing"
