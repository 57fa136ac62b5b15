"""Few failures, the cost of the replacement policy, and how often readings are unfamiliar."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import DATA, engines, fit, history, rmse, row, table
from wearline.models.distribution import P05, P95, mean
from wearline.models.untrained import limit_bundle
from wearline.monitor.decisions import Costs
from wearline.monitor.estimate import STATUSES
from wearline_trainer.history.read import ReadOptions, read_readings
from wearline_trainer.scoring import metrics, policy
from wearline_trainer.scoring.evaluation import run_cases
from wearline_trainer.scoring.predictions import predict_records


def scores(quantiles, truth):
    return rmse(mean(quantiles) - truth), np.mean(
        (quantiles[:, P05] <= truth) & (truth <= quantiles[:, P95])
    )


def filters():
    """The reader leaves `rul_s` out of training; it is read here alone, for the score."""
    name = "filter_hse_censored/filter_hse_censored.csv.gz"
    whole = history(name, threshold="dp_pa>=600")
    assert "rul_s" not in whole.schema.columns
    stopped = replace(whole, records=[one for one in whole.records if not one.failed])
    failed = replace(whole, records=[one for one in whole.records if one.failed])
    labels = pd.read_csv(DATA / name, dtype={"unit": str}).groupby("unit")["rul_s"].last()
    truth = labels[[one.asset for one in stopped.records]].to_numpy()
    table(
        f"filter_hse_censored, at the last rows of the {len(truth)} that stopped early",
        "trained on",
        "RMSE (s)",
        "90 % covers",
    )
    bundles = {
        "all 55": fit(whole),
        "the 5 failures alone": fit(failed),
        "the 50 that did not fail": fit(stopped),
        "nothing: the limit alone": limit_bundle(
            replace(whole.schema, sensors=("dp_pa",), conditions=()), step=0.1
        ),
    }
    for label, bundle in bundles.items():
        cases = run_cases(bundle, stopped.under(bundle.schema).records)
        row(label, *scores(np.array([case.quantiles[-1] for case in cases]), truth))


def at_tenths(whole, held, model):
    """Quantiles and the truth at 10 to 90 % of each life in `held`, by a fit on the other lives."""
    others = [one for one in whole.records if not any(one is out for out in held)]
    bundle = fit(replace(whole, records=others), model)
    for case in run_cases(bundle, replace(whole, records=held).under(bundle.schema).records):
        rows = metrics.rows_at(case, metrics.CHECKPOINTS)
        yield case.quantiles[rows], case.remaining[rows]


def left_out(whole, model="auto", assets=None):
    """RMSE and coverage with these assets held out together, or else each failure in turn."""
    failed = [one for one in whole.records if one.failed]
    turns = (
        [[one for one in failed if one.asset in assets]] if assets else [[one] for one in failed]
    )
    found = [pair for held in turns for pair in at_tenths(whole, held, model)]
    return scores(*map(np.concatenate, zip(*found, strict=True)))


def other_small_fleets():
    table(
        "Leaving failures out",
        "set",
        "failures / lives",
        "RMSE",
        "90 % covers",
        "age only",
        "covers",
    )
    cutters = history("cutter_uniwear", threshold="wear>=0.2", time_column="seconds")
    for label, whole, assets in (
        ("laser_gaas (h)", history("laser_gaas", threshold="current_increase_pct>=10"), None),
        ("bearing_ims (h)", history("bearing_ims"), None),
        ("cutter_uniwear (s)", cutters, None),
        ("the same, with W2, W6, W8 and c6 held out together", cutters, ("W2", "W6", "W8", "c6")),
    ):
        counts = f"{sum(one.failed for one in whole.records)} / {len(whole.records)}"
        row(label, counts, *left_out(whole, "auto", assets), *left_out(whole, "age", assets))


def replacement():
    whole, cases = engines(1), []
    for fold in range(5):
        bundle = fit(
            replace(whole, records=[one for k, one in enumerate(whole.records) if k % 5 != fold])
        )
        cases += run_cases(
            bundle, replace(whole, records=whole.records[fold::5]).under(bundle.schema).records
        )
    table(
        "FD001, 5-fold cross-validated, planned 1 : failure 10",
        "policy",
        "cost over perfect foresight",
        "failures",
    )
    for name, outcome in policy.compare(cases, [], Costs(1, 10)).items():
        row(name.replace("_", " "), f"{outcome['ratio']:.3f}", outcome["failures"])


def familiarity():
    table("Readings marked unfamiliar", "bundle", "readings", "share (%)", "wear alerts")
    for trained, fed in ((1, 1), (2, 2), (3, 3), (4, 4), (1, 2)):
        bundle = fit(engines(trained), "hmm", states=14)
        records = read_readings(
            [DATA / f"cmapss/test_FD00{fed}.txt.gz"], bundle.schema, ReadOptions()
        ).records
        traces = predict_records(bundle, records)
        share = np.mean(
            np.concatenate([one.estimates.status for one in traces]) == STATUSES.index("unfamiliar")
        )
        wear = sum(alert["rule"] != "unfamiliar" for one in traces for alert in one.alerts)
        row(f"FD00{trained}", f"FD00{fed} test", 100 * share, wear)


def main():
    filters()
    other_small_fleets()
    replacement()
    familiarity()
