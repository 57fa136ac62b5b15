"""Ranges hold the truth on assets that no fit has seen, and `auto` gives every model its chance."""

import numpy as np
import pytest
from scipy import stats

from tests.support.fleets import MODELS, fed, unseen
from wearline.models.blending import Calibration, calibrated
from wearline.models.distribution import LEVELS, P05, P50, P95
from wearline.models.trend import untrained_params
from wearline_trainer.fit import auto, hmm, right_time
from wearline_trainer.fit.auto import published
from wearline_trainer.fit.calibration import calibrate
from wearline_trainer.history.read import ReadOptions, read_lives
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.scoring.validation import Validation
from wearline_trainer.work import Context


def fleet_of(model, assets):
    return to_fleet(model, read_lives(unseen(assets), model.schema, ReadOptions()))


@pytest.mark.parametrize("name", MODELS)
def test_every_range_holds_on_unseen_assets(bundle, name):
    frame = unseen(40)
    quantiles = fed(bundle(name), frame)[1].quantiles
    truth = frame.groupby("asset")["cycle"].transform("max") - frame["cycle"]
    assert ((quantiles[:, P05] <= truth) & (truth <= quantiles[:, P95])).mean() > 0.82


def test_a_stretch_is_in_the_root_of_time_about_the_median():
    quantiles = np.linspace(16.0, 100.0, len(LEVELS))[None]
    stretch = Calibration(knots=[0.0, 200.0], stretches=[[1.5, 2.0], [1.5, 2.0]])
    roots, found = np.sqrt(quantiles[0]), np.sqrt(calibrated(quantiles, stretch, 1000)[0])
    expected = roots[P50] + np.where(LEVELS < 0.5, 1.5, 2.0) * (roots - roots[P50])
    np.testing.assert_allclose(found, expected)
    assert calibrated(quantiles, None, 1000) is quantiles


def test_a_range_half_as_wide_as_its_errors_is_doubled(bundle):
    validation, random = Validation(fleet_of(bundle("hmm"), 60)), np.random.default_rng(0)
    truth = validation.checks.truth
    centres = np.sqrt(truth) + random.normal(0, 0.2, len(truth))
    narrow = np.maximum(centres[:, None] + 0.1 * stats.norm.ppf(LEVELS), 0) ** 2
    params, summary = calibrate("trend", untrained_params(1.0, True), narrow, validation)
    np.testing.assert_allclose(params.calibration.stretches, 2, atol=0.35)
    assert 0.88 < summary["scores"]["trend"]["coverage"] < 0.94


def test_calibration_sees_only_fits_to_other_assets(bundle, monkeypatch):
    fleet, fitted, scored = fleet_of(bundle("hmm"), 6), [], []
    fit_index, forecasts = hmm.fit_pca_index, Validation.forecasts
    monkeypatch.setattr(
        hmm,
        "fit_pca_index",
        lambda lives: (fitted.append({one.asset for one in lives}), fit_index(lives))[1],
    )
    monkeypatch.setattr(
        Validation, "forecasts", lambda own, *rest: (scored.append(own), forecasts(own, *rest))[1]
    )
    assert hmm.fit(fleet, hmm.Settings(states=4), Context(jobs=1)).params.calibration
    for life, fold in zip(fleet.lives, scored[0].folds, strict=True):
        assert life.asset not in fitted[1 + fold]
    assert (
        hmm.fit(fleet, hmm.Settings(states=4, ranges="model"), Context()).params.calibration is None
    )


def test_a_history_too_small_to_hold_assets_out_still_trains_and_says_so(bundle):
    context = Context(jobs=1)
    fitted = right_time.fit(fleet_of(bundle("hmm"), 3), right_time.Settings(), context)
    assert fitted.params.calibration is None and "not calibrated" in context.notes[-1]


def test_what_is_cheap_depends_on_the_size_of_the_history(bundle):
    fleet = fleet_of(bundle("hmm"), 10)
    sizes = [published.cheap_for(fleet.subset(fleet.lives * times)) for times in (1, 15, 50)]
    assert sizes == [["right-time", "jump", "hsmm-sir"], ["right-time"], []]


@pytest.fixture
def only_age(monkeypatch):
    """`auto` without its usual models, which take long and would win."""
    monkeypatch.setattr(
        auto, "_try_models", lambda validation, context: auto._try_plain(validation, context, "age")
    )


@pytest.mark.usefixtures("only_age")
def test_auto_takes_a_published_model_that_clearly_gains(bundle):
    params, summary = auto.fit(fleet_of(bundle("hmm"), 16), auto.Settings(), Context(jobs=1))
    assert set(summary["scores"]) == {"age", "right-time", "jump", "hsmm-sir", "auto"}
    assert {one.model for one in params.members} & set(published.MODELS)


@pytest.mark.usefixtures("only_age")
def test_auto_tries_all_on_request_and_takes_none_that_gains_nothing(bundle, monkeypatch):
    fleet, tried, try_plain = fleet_of(bundle("hmm"), 8), [], auto._try_plain

    def as_age(validation, context, model):
        tried.append(model)
        return {model: try_plain(validation, context, "age")["age"]}

    monkeypatch.setattr(auto, "_try_plain", as_age)
    params, _ = auto.fit(fleet, auto.Settings(models="all"), Context(jobs=1))
    assert tried == ["age", *published.MODELS] and len(params.members) == 1
