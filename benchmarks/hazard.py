"""The default model on Backblaze's drives: trained on two thirds, and scored on the rest."""

import time
import zlib
from dataclasses import replace

import numpy as np

from benchmarks.common import history, row, table
from wearline.text.figures import period
from wearline_trainer.report import tables
from wearline_trainer.scoring import risk
from wearline_trainer.scoring.evaluation import evaluate
from wearline_trainer.training import train_bundle
from wearline_trainer.work import Context

CLOCKS = {"dates": {}, "power-on hours": {"time_column": "smart_9_raw", "time_unit": "hours"}}


def split(lives):
    held = [zlib.crc32(one.asset.encode()) % 3 == 0 for one in lives.records]
    return (
        replace(
            lives,
            records=[one for one, own in zip(lives.records, held, strict=True) if own == side],
        )
        for side in (False, True)
    )


def main():
    for clock, roles in CLOCKS.items():
        training, held_out = split(history("drives_backblaze/drives_backblaze.csv.gz", **roles))
        start = time.process_time()
        bundle = train_bundle(training, Context())
        seconds = time.process_time() - start
        found = evaluate(bundle, held_out.under(bundle.schema))
        scores, (outcomes, quantiles) = found.scores, risk.of_cases(found.cases)
        title = (
            f"By {clock}: {bundle.model}, trained in {seconds:.0f} s of CPU; {scores['lives']:,} "
            f"held-out drives, of which {scores['failures']} failed"
        )
        table(title, "within", "AUC (90 %)", "by age", "Brier", "by age", "expected", "seen")
        for ours, floor in zip(scores["risk"], scores["age_only"]["risk"], strict=True):
            draws = risk.auc_draws(outcomes, [quantiles], ours["within"])
            low, high = np.quantile(draws, [0.05, 0.95])
            row(
                period(ours["within"], "hours"),
                f"{ours['auc']:.2f} ({low:.2f} to {high:.2f})",
                floor["auc"],
                *(f"{one['brier']:.3g}" for one in (ours, floor)),
                f"{ours['expected']:.1f}",
                ours["seen"],
            )
        print("", *found.verdict.lines, tables.all_tables(scores)["Alerts"].as_text(), sep="\n")
