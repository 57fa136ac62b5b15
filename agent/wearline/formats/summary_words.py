"""A bundle's summary in words, the same in `train`, `inspect` and the reports."""

from collections.abc import Iterator
from typing import Any

from wearline.formats.bundle import Bundle
from wearline.text.figures import period, significant

_MANY_OUTLASTING = 0.2  # This share of the lives is twice what a 90 % range may miss.


def model_label(name: str) -> str:
    return {"age": "age only"}.get(name, name)


def weibull_lines(bundle: Bundle) -> Iterator[str]:
    if not (fit := bundle.summary.get("weibull")):
        return
    unit = bundle.schema.unit
    yield "Weibull fit, with 95 % intervals:"
    for key, label in {"shape": "shape", "scale": "scale", "b10": "B10 life"}.items():
        value, low, high = (significant(fit[key + end], 4) for end in ("", "_low", "_high"))
        value = value if key == "shape" else f"{value} {unit}".strip()
        yield f"  {label:<9} {value} ({low} to {high})"
    costs = (
        f"With a failure at {fit['cost_ratio']:g} times the cost of a planned replacement (--costs)"
    )
    if fit["best_interval"] is None:
        yield f"{costs}, no fixed interval beats running to failure."
        return
    yield (
        f"{costs}, the best fixed interval is {significant(fit['best_interval'], 3)} {unit}. "
        f"It costs {fit['saving']:.0%} less than running to failure."
    )
    if fit["shape_low"] <= 1:
        yield "The shape may be 1 or less, and then replacing by age gains nothing."


def validation_lines(bundle: Bundle) -> Iterator[str]:
    if bundle.kind.detects:
        yield from false_alert_lines(bundle)
        return
    if validation := bundle.summary.get("validation"):
        write = _risk_lines if "risk" in validation else _score_lines
        yield from write(validation, bundle.schema.unit)
    elif bundle.readings:  # Work orders alone have nothing to score.
        yield "Not validated: too few assets failed to hold some out."
    if caution := short_records_caution(bundle):
        yield caution


def _score_lines(validation: dict[str, Any], unit: str) -> Iterator[str]:
    yield f"\nValidation ({validation['method']}), in {unit}:"
    brier = all("brier" in scores for scores in validation["scores"].values())
    yield f"{'':<26}{'RMSE':>10}{'CRPS':>10}{'90 % covers':>13}" + f"{'Brier':>10}" * brier
    for name, scores in validation["scores"].items():
        figures = f"{scores['rmse']:>10.5g}{scores['crps']:>10.5g}{scores['coverage']:>13.0%}"
        yield f"{model_label(name):<26}{figures}" + (f"{scores['brier']:>10.3g}" if brier else "")


def _risk_lines(validation: dict[str, Any], unit: str) -> Iterator[str]:
    yield f"\nValidation ({validation['method']}), counting the assets that did not fail:"
    yield f"{'':<34}{'AUC':>6}{'Brier score':>13}{'failures expected':>19}{'seen':>7}"
    for pair in zip(*validation["risk"].values(), strict=True):
        for name, one in zip(validation["risk"], pair, strict=True):
            label = f"{model_label(name)}, within {period(one['within'], unit)}"
            auc = "-" if one["auc"] is None else f"{one['auc']:.2f}"
            brier = "-" if one["brier"] is None else f"{one['brier']:.3g}"
            yield f"{label:<34}{auc:>6}{brier:>13}{one['expected']:>19,.1f}{one['seen']:>7,}"
    yield (
        "AUC is how often an asset that failed in that time had a higher risk than one that did "
        "not; a coin gets 0.50. The Brier score is the error of the risk; lower is better."
    )
    if not validation["beats_age"]:
        yield "The sensors do not rank the assets clearly better than age does."


def short_records_caution(bundle: Bundle) -> str:
    """A warning if the records were short, since a forecast past their end cannot be validated."""
    if watched := bundle.summary.get("watched"):
        return (
            f"No asset was watched for more than {period(watched, bundle.schema.unit)} in training. "
            "A risk for a longer time, and the remaining life, only extend what was seen."
        )
    share = bundle.summary.get("outlasting", 0.0)
    if share < _MANY_OUTLASTING:
        return ""
    longest = f"{bundle.summary['life']['max']:,.6g} {bundle.schema.unit}"
    return (
        f"About {share:.0%} of lives outlast the longest record ({longest}). Training could not "
        "check such lives, and forecasts past that age may be well off. Train again as more fail."
    )


def false_alert_lines(bundle: Bundle) -> list[str]:
    found = bundle.summary["false_alerts"]
    if not found["time"]:
        return ["False alerts: unknown, as too little healthy running could be held out."]
    kind = "healthy history" if found.get("calendar") else "healthy running"
    held = f"{found['count']} in {_rounded(found['time'])} {bundle.schema.unit} of {kind}"
    lines = [f"False alerts: expect {rate_words(found)}. There were {held} held out of the fit."]
    if found["at_most"] > 1 and not found["count"]:
        lines.append("A longer history would narrow that.")
    return lines


def rate_words(found: dict[str, Any]) -> str:
    per = "a month" if found["per"] == "month" else f"in {found['per']}"
    per = "a calendar month" if found.get("calendar") else per
    most = _rounded(found["at_most"])
    if not found["count"]:
        return f"fewer than {most} {per} from each asset"
    return f"about {_rounded(found['rate'])} {per} from each asset, and at most {most}"


def _rounded(value: float) -> str:
    return significant(value, 2) if value < 100 else f"{value:,.0f}"
