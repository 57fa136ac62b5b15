"""The forecast if operating conditions change now, or why it cannot be given."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wearline.errors import InputError, suggestion
from wearline.formats.acceleration import Seen, design
from wearline.formats.bundle import Bundle
from wearline.models.distribution import mean
from wearline.models.duty import duty_of
from wearline.models.signals import PACE
from wearline.monitor.estimate import Estimates, Forecast
from wearline.planning.acceleration import Factors, life_factors, scaled, with_doubt

_MARGIN = 0.25  # A value may lie this share of the trained range beyond it, with a warning.
_WIDE_GAP, _NEAR = 0.6, 0.1  # A value this far inside a gap this wide in training gets a warning.
_LONGEST_TEXT = 40

UNSURE = "The history cannot tell what this change would do, from how the asset has run so far."


class Change:
    """New values for some of a bundle's conditions."""

    def __init__(self, bundle: Bundle, given: Iterable[tuple[str, str]]) -> None:
        self._schema, self._acceleration = bundle.schema, bundle.acceleration
        duty = duty_of(bundle)
        self._duty = duty if duty and duty.paced else None
        self.values: dict[str, float] = {}
        self.warnings: list[str] = []
        self.refusal: str | None = None  # why there is no answer for any asset
        if bundle.kind.detects and not self._schema.threshold:
            raise InputError("this model gives no remaining life")
        if not self._schema.conditions:
            raise InputError(
                "this model knows no operating conditions, such as a load, so it cannot tell what "
                "a change would do; train it with --conditions"
            )
        for name, text in given:
            if name in self.values:
                raise InputError(f"{name} is given twice")
            self.values[name] = self._value(name, text)
        if not self.values:
            example = self._schema.conditions[0]
            raise InputError(f"name a condition and its new value, such as {example}=80")
        if self._acceleration is None:
            self.refusal = (
                "This bundle has not learned what conditions do to wear. Train it again, on a "
                "history with failures."
            )
            return
        for name, value in self.values.items():
            seen = self._acceleration.seen[self._schema.conditions.index(name)]
            self.refusal = self.refusal or self._judge(name, value, seen)

    @property
    def basis(self) -> str:
        """Whether the unchanged forecast assumes the asset's own past conditions or the fleet's."""
        return "asset" if self._acceleration and self._acceleration.own_share == 1 else "fleet"

    def _value(self, name: str, text: str) -> float:
        schema = self._schema
        if name not in schema.conditions:
            name = name[:_LONGEST_TEXT]
            hint = suggestion(name, schema.conditions)
            raise InputError(f"{name!r} is not one of the model's conditions; {hint}")
        if name in dict(schema.words):
            raise InputError(f"{name} is a fact in words, and only a number can be changed")
        if len(text) <= _LONGEST_TEXT:
            with contextlib.suppress(ValueError):
                if math.isfinite(value := float(text.strip().removesuffix("%"))):
                    return value
        raise InputError(f"{name}: {text[:_LONGEST_TEXT]!r} is not a number")

    def _judge(self, name: str, value: float, seen: Seen) -> str | None:
        if seen.doubt:
            return f"The history cannot tell what {name} does to wear: {seen.doubt}."
        beyond, width = max(seen.low - value, value - seen.high), seen.high - seen.low
        trained = f"the range in training, {seen.low:.4g} to {seen.high:.4g}"
        if beyond > _MARGIN * width or (value <= 0 < seen.low):
            return f"There is no answer for {name} {value:g}: that is too far outside {trained}."
        means = f"{seen.least_mean:.4g} to {seen.most_mean:.4g}"
        beyond_means = max(seen.least_mean - value, value - seen.most_mean)
        if beyond_means > seen.most_mean - seen.least_mean:
            return (
                f"The history cannot tell what a lasting {name} of {value:g} does to wear: its "
                f"lives averaged only {means}."
            )
        if beyond > 1e-3 * width:
            self.warnings.append(f"{name} = {value:g} is outside {trained}: this extrapolates.")
        elif beyond_means > _MARGIN * width:
            self.warnings.append(
                f"The lives in training averaged a {name} of {means}: this extrapolates."
            )
        elif (
            seen.gap_high - seen.gap_low > _WIDE_GAP * width
            and min(value - seen.gap_low, seen.gap_high - value) > _NEAR * width
        ):
            self.warnings.append(
                f"Training had no {name} between {seen.gap_low:.4g} and {seen.gap_high:.4g}. The "
                "curve between them is a guess, and the range does not allow for that."
            )
        return None

    def from_assumed(self, estimates: Estimates) -> Factors | None:
        """The pace that each estimate assumes over the new one. None if the model has no pace."""
        found, names = self._acceleration, self._schema.conditions
        if not (self._duty and found):
            return None
        lows, highs = np.array([one[:2] for one in found.seen]).T
        count, widths = len(estimates.age), np.where(highs > lows, highs - lows, 1.0)
        old = np.tile(lows + self._duty.means[:, 1] * widths, (count, 1))
        for name, values in estimates.assumed.items():
            old[:, names.index(name)] = values
        new = old.copy()
        new[:, list(map(names.index, self.values))] = list(self.values.values())
        log = np.log(estimates.diagnosis[PACE.name]) - self._duty.log_pace((new - lows) / widths)
        return with_doubt(found, log, design(found.terms, old) - design(found.terms, new))

    def factors(self, ages: np.ndarray, readings: np.ndarray) -> Factors:
        """The change's effect after each of one life's readings, which have the bundle's columns."""
        assert self._acceleration and not self.refusal
        names = self._schema.conditions
        changes = {names.index(name): value for name, value in self.values.items()}
        return life_factors(self._acceleration, ages, self.conditions_in(readings), changes)

    def conditions_in(self, readings: np.ndarray) -> np.ndarray:
        """The readings' conditions, with NaN for a wild value such as a logger's -9999."""
        assert self._acceleration
        first, seen = len(self._schema.sensors), self._acceleration.seen
        values = readings[:, first : first + len(seen)]
        low, high = np.array([(one.low, one.high) for one in seen]).T
        reach = np.where(high > low, high - low, np.inf)
        return np.where((values >= low - reach) & (values <= high + reach), values, np.nan)


def changed(forecast: Forecast, factors: Factors) -> Forecast:
    """The forecast after the change. Health stays, since it tells of the wear so far."""
    quantiles = scaled(forecast.quantiles, factors)
    return replace(forecast, quantiles=quantiles, rul=mean(quantiles), replace_in=None)
