"""`wearline inspect`"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.formats.bundle_file import load_bundle
from wearline.formats.summary_words import validation_lines, weibull_lines


def run(args: argparse.Namespace) -> None:
    bundle = load_bundle(args.bundle)
    try:
        if args.json:
            print(json.dumps(contents(bundle), indent=2, allow_nan=False))
        else:
            print("\n".join(lines(bundle)))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{args.bundle}: the bundle's summary is not valid ({error})") from error


def contents(bundle: Bundle) -> dict[str, Any]:
    schema, summary = bundle.schema, bundle.summary
    counts = {key: summary.get(key) for key in ("lives", "failures", "readings", "life")}
    return {
        "bundle": bundle.id,
        "format_version": bundle.version,
        "model": bundle.model,
        "clock": schema.clock,
        "unit": schema.unit,
        "step": bundle.step,
        "horizon": bundle.horizon * bundle.step,
        "asset_column": schema.asset_column,
        "time_column": schema.time_column,
        "sensors": schema.sensors,
        "conditions": schema.conditions,
        **({"waveforms": list(map(asdict, schema.waveforms))} if schema.waveforms else {}),
        "words": dict(schema.words),
        "units": dict(schema.units),
        "part": schema.part,
        "event_columns": [f"{role}={name}" for role, name in schema.event_columns],
        "event_words": [f"{word}={kind}" for word, kind in schema.event_words],
        "dropped": summary.get("dropped"),
        "running": schema.running and str(schema.running),
        "threshold": " or ".join(map(str, schema.limits)) or None,
        "timezone": schema.timezone,
        "seed": bundle.seed,
        "risk_horizons": summary.get("risk_horizons"),
        "training": {"assets": summary.get("asset_count"), **counts},
        "validation": summary.get("validation"),
        "weibull": summary.get("weibull"),
        **({"false_alerts": summary["false_alerts"]} if "false_alerts" in summary else {}),
        "details": summary.get("details"),
    }


def lines(bundle: Bundle) -> Iterator[str]:
    for key, value in contents(bundle).items():
        if value and key not in ("validation", "details", "weibull", "false_alerts"):
            yield f"{key.replace('_', ' '):<15} {_plain(value)}"
    for key, value in (bundle.summary.get("details") or {}).items():
        for one in value if key == "members" and isinstance(value, list) else [value]:
            yield f"{key.replace('_', ' '):<15} {_plain(one)}"
    yield from weibull_lines(bundle)
    yield from validation_lines(bundle)


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        parts = (
            (key, f"({_plain(one)})" if isinstance(one, dict) else _plain(one))
            for key, one in value.items()
        )
        return "; ".join(f"{key} {text}" for key, text in parts)
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
