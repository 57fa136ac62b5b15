"""`right-time` by its paper's protocol: every critical unit, where survival falls to 0.6.

The paper scores every FD001 test engine that has reached the critical state, and takes RUL as the
time at which the chance of survival falls to 0.6. Scored that way, Wearline's error is higher, on
more engines:

    form                           critical engines  RMSE  MAE   RMSE of 19 drawn from them (90 %)
    the paper's sensors, 3 and 12  25                5.52  3.98  3.8 to 7.0
    the same, `decoder=viterbi`    25                6.34  4.55  4.1 to 8.4
    default                        29                5.72  4.35  4.2 to 7.1
    published                      19                4.03  3.47

Most of the difference is a few large misses in a small sample. With the paper's sensors, two
engines miss by 12 and 13 cycles, and without them the RMSE is 4.50. The published figure lies at
the low end of what 19 such engines can give by chance. The critical state itself is alike: it takes
18 % of a life here and 19 % in the paper, which does not name its 19 engines.

All these figures flatter the method. Over every critical step of held-out training engines, the
RMSE is 10.71 with the paper's sensors, and 8.40 by default.
"""

import numpy as np

from benchmarks.common import DATA, engines, fit, rmse, row, table
from wearline.models import build_filter, load_filter
from wearline.models.distribution import LEVELS
from wearline_trainer.fit import right_time
from wearline_trainer.history.read import ReadOptions, read_readings
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.scoring.backtest import states_at
from wearline_trainer.scoring.validation import Validation
from wearline_trainer.work import Context

FORMS = {
    "paper's sensors": {"indicators": "s3,s12"},
    "paper's sensors, Viterbi": {"indicators": "s3,s12", "decoder": "viterbi"},
    "default": {},
}
PUBLISHED_UNITS, PUBLISHED_RMSE = 19, 4.03


def along(model, life, horizon):
    """At each step: whether it is critical, and the RUL at survival 0.6."""
    states = states_at(model, life, horizon, np.arange(len(life.age)))
    at_60 = np.array([np.interp(0.4, LEVELS, one) for one in model.forecast(*states)])
    return model.diagnose(*states)["stage"] == model.stage_count, at_60


def on_test_engines(bundle):
    """The error of each critical unit."""
    tests = read_readings([DATA / "cmapss/test_FD001.txt.gz"], bundle.schema, ReadOptions())
    model = load_filter(bundle.model, bundle.params, bundle.horizon)
    last = [
        [part[-1] for part in along(model, life, bundle.horizon)]
        for life in to_fleet(bundle, tests).lives
    ]
    (critical, at_60), truth = np.transpose(last), np.loadtxt(DATA / "cmapss/RUL_FD001.txt")
    return (at_60 - truth)[critical > 0]


def held_out(fleet, settings):
    """For each training engine: the errors at its critical steps, and their share."""
    validation, found = Validation(fleet), []
    chosen = right_time.Settings(ranges="model", **settings)
    for fold in np.unique(validation.folds):
        params = right_time.fit(validation.training(fold), chosen, Context(jobs=1)).params
        model = build_filter("right-time", params, fleet.horizon)
        for life in (fleet.lives[i] for i in np.flatnonzero(validation.folds == fold)):
            critical, at_60 = along(model, life, fleet.horizon)
            truth = life.end - life.age
            found.append(((at_60 - truth)[critical], critical.mean()))
    return found


def by_chance(errors, random):
    """The 90 % range of the RMSE, over as many of these errors as the paper has."""
    drawn = np.sqrt((random.choice(errors, (5000, PUBLISHED_UNITS)) ** 2).mean(axis=1))
    return "{:.1f} to {:.1f}".format(*np.quantile(drawn, [0.05, 0.95]))


def main():
    lives, random, studies = engines(1), np.random.default_rng(0), {}
    header = (
        "form",
        "critical",
        "RMSE",
        "MAE",
        "of 19 at random",
        "worst two",
        "RMSE without them",
    )
    table("`right-time` on the critical FD001 test engines", *header)
    for form, settings in FORMS.items():
        bundle = fit(lives, "right-time", ranges="model", **settings)
        errors = on_test_engines(bundle)
        sizes = np.sort(np.abs(errors))
        row(
            form,
            len(sizes),
            rmse(sizes),
            sizes.mean(),
            by_chance(sizes, random),
            sizes[-2:].round(1),
            rmse(sizes[:-2]),
        )
        studies[form] = held_out(to_fleet(bundle, lives), settings)
    row("published", PUBLISHED_UNITS, PUBLISHED_RMSE, 3.47, "", "", "")

    header = ("form", "critical share of life", "RMSE", "of 19 at random")
    table("`right-time` at the critical steps of held-out training engines", *header)
    for form, found in studies.items():
        errors, shares = zip(*found, strict=True)
        errors = np.concatenate(errors)
        row(form, np.mean(shares), rmse(errors), by_chance(errors, random))
