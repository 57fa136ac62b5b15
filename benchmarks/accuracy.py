"""`auto` with default settings, on C-MAPSS and on measured data.

Of the assets that failed, every third one is held out, starting with the first in the file. The
intervals come from drawing the test assets again, with replacement, 4,000 times.

LightGBM has 300 trees, a learning rate of 0.05, and half the columns for each tree. It sees the
age, the sensors, their exponentially weighted means over 5, 20, 80 and 320 rows, the differences
between neighbouring means, and each mean less that of the first 11 rows. It learns only from the
training assets that failed, while Wearline also learns from those that did not.

Operating conditions are named to Wearline, and are ordinary inputs to LightGBM. For `bearing_femto`
they are speed and load. For `battery_tju` they are temperature, charge rate and discharge rate; the
cell's chemistry is text, and neither model sees it. In this copy, a cell fails when the median of
its last five capacities falls to 80 % of nominal.

For `bearing_paderborn_varying` they are the set and measured loads and speed, and the room's
temperature. All 17 bearings are used, by running time, and B05, whose test was interrupted, counts
as not failed. The sensors are two temperatures. Vibration is left out, because this copy has it
only for the nine shortest lives.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import accuracy_gaps
from benchmarks.accuracy_gaps import at_rows, covered
from benchmarks.common import DATA, engines, fit, history, official, rmse, row, table, timed
from wearline.models.distribution import mean
from wearline_trainer.history.files import CMAPSS
from wearline_trainer.scoring import metrics
from wearline_trainer.scoring.evaluation import run_cases
from wearline_trainer.scoring.predictions import age_only

# The columns' roles in each set. The default settings were chosen on the first three. The others
# only showed faults, which were then traced on their training assets.
TUNED_ON = {"battery_hust": {}, "crack_virkler": {}, "bearing_femto": {"conditions": "rpm,load_n"}}
NOT_TUNED_ON = {
    "battery_tju": {"conditions": "celsius,charge_c,discharge_c"},
    "bearing_paderborn_varying": {
        "time_column": "run_s",
        "conditions": "dyn_load_set_n,dyn_load_n,stat_load_set_n,stat_load_n,rpm_set,rpm,room_c",
    },
}
MEASURED = TUNED_ON | NOT_TUNED_ON

_RESAMPLES = 4000

# The other file in this folder repeats the nine shortest lives, which are a biased sample.
FILES = {"bearing_paderborn_varying": "bearing_paderborn_varying/conditions_temperature_17.csv.gz"}


def disguise(number, folder):
    """As ordinary CSV files: renamed, reordered and rescaled, with no word on the conditions."""
    random = np.random.default_rng(number)
    order, scales, offsets = (
        random.permutation(CMAPSS[2:]),
        10 ** random.uniform(-2, 2, 24),
        random.normal(0, 50, 24),
    )
    for part in ("train", "test"):
        frame = pd.read_csv(DATA / f"cmapss/{part}_FD00{number}.txt.gz", sep=r"\s+", names=CMAPSS)
        columns = (frame[order] * scales + offsets).set_axis(
            [f"tag {k}" for k in range(24)], axis=1
        )
        columns.assign(machine=frame["unit"], cycles=frame["cycle"]).to_csv(
            folder / f"{part}.csv", index=False
        )


def cmapss():
    table(
        "C-MAPSS, official test sets",
        "set",
        "capped RMSE",
        "PHM08",
        "uncapped RMSE",
        "age only",
        "90 % covers",
        "disguised: capped RMSE",
        "PHM08",
        "covers",
        "training (s)",
        "KiB",
    )
    for number in range(1, 5):
        bundle, seconds = timed(fit, engines(number))
        plain = official(bundle, number).scores
        with tempfile.TemporaryDirectory() as folder:
            disguise(number, Path(folder))
            other = official(
                fit(history(Path(folder) / "train.csv")), number, Path(folder) / "test.csv"
            ).scores
        uncapped = (
            plain["uncapped"]["rmse"],
            plain["age_only"]["uncapped"]["rmse"],
            plain["uncapped"]["coverage"],
        )
        disguised = (other["rmse"], other["phm08"], other["uncapped"]["coverage"])
        row(
            f"FD00{number}",
            plain["rmse"],
            plain["phm08"],
            *uncapped,
            *disguised,
            round(seconds),
            len(bundle.to_bytes()) // 1024,
        )


def rival_features(record):
    frame = pd.DataFrame(record.values)
    means = [frame.ewm(span=span).mean() for span in (5, 20, 80, 320)]
    start = frame.expanding().mean().iloc[np.minimum(np.arange(len(frame)), 10)].to_numpy()
    return np.column_stack(
        [record.times, frame, *means, *np.diff(means, axis=0), *(one - start for one in means)]
    )


def rival(training):
    """LightGBM, as this module's docstring describes it."""
    model = lightgbm.LGBMRegressor(
        n_estimators=300, learning_rate=0.05, colsample_bytree=0.5, verbose=-1
    )
    features = np.concatenate([rival_features(record) for record in training])
    return model.fit(
        features, np.concatenate([record.end - record.times for record in training])
    ).booster_


def failures(lives):
    return [one for one in lives.records if one.failed]


def split(name):
    """The training assets, survivors included, and the test assets: every third that failed."""
    whole = history(FILES.get(name, name), **MEASURED[name])
    tests = failures(whole)[::3]
    training = [one for one in whole.records if not any(one is test for test in tests)]
    return replace(whole, records=training), replace(whole, records=tests)


def contest(bundle, training, tests):
    """At each tenth of the test lives: the truth, our quantiles, and the two rivals' estimates."""
    records, booster = tests.under(bundle.schema).records, rival(failures(training))
    cases, floor = run_cases(bundle, records), run_cases(age_only(bundle), records)
    rows = [metrics.rows_at(case, metrics.CHECKPOINTS) for case in cases]
    pairs = zip(tests.records, rows, strict=True)
    theirs = np.concatenate([booster.predict(rival_features(one)[at]) for one, at in pairs])
    return *at_rows(cases, rows), np.maximum(theirs, 0), mean(at_rows(floor, rows)[1])


def resampled_ratios(truth, ours, *rivals):
    """The ratio to the better rival, on each of many samples of the assets with replacement."""
    misses = np.array([mean(ours), *rivals]) - truth
    squares = (misses**2).reshape(len(misses), -1, len(metrics.CHECKPOINTS)).mean(axis=2)
    assets = squares.shape[1]
    picks = np.random.default_rng(assets).integers(assets, size=(_RESAMPLES, assets))
    errors = np.sqrt(squares[:, picks].mean(axis=2))
    return errors[0] / errors[1:].min(axis=0)


def _interval(ratios):
    return "{:.2f} to {:.2f}".format(*np.quantile(ratios, [0.05, 0.95]))


def standings(title, contests, pools=None):
    """A row for each set, then for each pool of sets: its geometric mean ratio and its coverage."""
    header = ("RMSE", "LightGBM", "age only", "ratio to the better", "its 90 % interval")
    table(title, "set", *header, "CRPS", "90 % covers")
    ratios, resampled, held = {}, {}, {}
    for name, (truth, ours, *rivals) in contests.items():
        errors = [rmse(estimate - truth) for estimate in (mean(ours), *rivals)]
        ratios[name] = errors[0] / min(errors[1:])
        resampled[name], held[name] = resampled_ratios(truth, ours, *rivals), covered(ours, truth)
        scores = metrics.crps(ours, truth).mean(), held[name].mean()
        row(name, *errors, ratios[name], _interval(resampled[name]), *scores)
    for label, names in ((pools or {}) | {"all": contests}).items():
        ratio, others = (gmean([one[name] for name in names]) for one in (ratios, resampled))
        coverage = np.concatenate([held[name] for name in names]).mean()
        row(label, "", "", "", float(ratio), _interval(others), "", coverage)


def measured():
    contests, trained = {}, {}
    for name in MEASURED:
        training, tests = split(name)
        bundle = fit(training)
        contests[name], trained[name] = contest(bundle, training, tests), (bundle, tests)
    pools = {"the sets tuned on": TUNED_ON, "the sets not tuned on": NOT_TUNED_ON}
    standings("Measured data, every third failure held out", contests, pools)
    accuracy_gaps.partly_seen(trained)


def short_records():
    splits = {name: split(name) for name in ("battery_hust", "crack_virkler", "battery_tju")}
    whole = engines(1)
    training = [one for k, one in enumerate(whole.records) if k % 3]
    splits["FD001"] = replace(whole, records=training), replace(whole, records=whole.records[::3])
    accuracy_gaps.short_records(splits)


def scaling():
    """Copies with fresh noise, so that the trainer cannot tell them for copies."""
    base, random = engines(4), np.random.default_rng(0)
    noise = np.r_[np.full(len(base.schema.sensors), 0.01), np.zeros(len(base.schema.conditions))]
    copies = [
        replace(
            one,
            asset=f"{k}-{one.asset}",
            values=one.values + noise * random.normal(size=one.values.shape),
        )
        for k in range(10)
        for one in base.records
    ]
    print(
        f"\nTraining on ten times FD004's assets: {timed(fit, replace(base, records=copies))[1]:.0f} s"
    )


def main():
    cmapss()
    measured()
    short_records()
    accuracy_gaps.bare_limits()
    scaling()
