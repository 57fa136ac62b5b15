"""`wearline evaluate` for a bundle of the model `anomaly`."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from wearline.detectors.anomaly.params import with_sensitivity
from wearline.formats.bundle import Bundle
from wearline.text.output_files import writing
from wearline_trainer.history.read import ReadOptions
from wearline_trainer.report import tables
from wearline_trainer.report.detection import detection_page, detection_table, verdict
from wearline_trainer.scoring.detection import detect, read_labelled


def run(args: argparse.Namespace, bundle: Bundle, **policy: Any) -> None:
    history, labels = read_labelled(args.readings, bundle, ReadOptions.from_args(args), args.labels)
    for note in history.notes:
        print(note, file=sys.stderr)
    found = detect(bundle, history, labels, cap=args.cap, **policy)
    life = found.scores.get("remaining_life")
    if args.json:
        print(json.dumps(found.scores, indent=2))
    else:
        print(" ".join(verdict(found.scores)[1:]))
        shown = {"Faults and false alerts": detection_table(found.scores)}
        for title, table in (shown | (tables.all_tables(life) if life else {})).items():
            print(f"\n{title}\n{tables.as_text(table)}")
    if args.report:
        with writing(args.report, binary=False) as file:
            file.write(detection_page(found))
        print(f"Wrote {args.report}.", file=sys.stderr)


def as_configured(bundle: Bundle, config: Path | None) -> Bundle:
    """With the sensitivity of the fleet that uses it."""
    if config is None or bundle.model != "anomaly":
        return bundle
    from wearline.config import load_config

    for fleet in load_config(config).fleets:
        theirs = fleet.settings.bundle
        ours = with_sensitivity(bundle, theirs.params.get("sensitivity", 1.0))
        if ours.id == theirs.id:
            return ours
    return bundle
