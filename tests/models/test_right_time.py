import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import GaussianHMM
from lifelines import CoxPHFitter

from tests.models.papers import as_life
from tests.support.fleets import unseen
from wearline.models.distribution import LEVELS
from wearline.models.right_time.life import RemainingLife
from wearline.models.right_time.pool import Indicators, Pool, PoolParams
from wearline_trainer.fit.right_time.asset_hmm import Hmm, fit_hmm, forward_backward, log_densities
from wearline_trainer.fit.right_time.landmarks import decode_life
from wearline_trainer.fit.right_time.survival import Spells, fit_cox
from wearline_trainer.history.read import ReadOptions, read_lives
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.work import Context

TRUE = Hmm(
    np.array([[0.0], [2.0], [5.0]]), np.array([[1.0], [0.5], [1.5]]), np.array([0.97, 0.95, 1.0])
)


def oracle(hmm):
    model = GaussianHMM(3, init_params="")
    model.startprob_, model.transmat_ = (
        np.eye(3)[0],
        np.diag(hmm.stay) + np.diag(1 - hmm.stay[:-1], 1),
    )
    model.means_, model.covars_ = hmm.means, hmm.variances
    return model


def one_life(seed=0):
    states = np.repeat([0, 1, 2], [200, 150, 100])
    return np.random.default_rng(seed).normal(TRUE.means[states], np.sqrt(TRUE.variances[states]))


def test_an_assets_hmm_matches_hmmlearn_and_is_recovered():
    observed = one_life()
    posterior, _, log_likelihood = forward_backward(log_densities(observed, TRUE), TRUE.stay)
    np.testing.assert_allclose(posterior, oracle(TRUE).predict_proba(observed), atol=1e-8)
    assert log_likelihood == pytest.approx(oracle(TRUE).score(observed))
    np.testing.assert_allclose(fit_hmm(observed, 3, np.array([1e-3])).means, TRUE.means, atol=0.3)


def test_the_pool_follows_the_most_likely_member_and_its_viterbi_path():
    members, observed = [TRUE._replace(means=TRUE.means + 1.5), TRUE], one_life()[:400]
    params = PoolParams(
        **dict(zip(Hmm._fields, map(np.array, zip(*members, strict=True)), strict=True)),
        indicators=Indicators(sensors=1, columns=[0], index=None),
        limits=[[-99], [99]],
        viterbi=True,
    )
    decoded = decode_life(Pool(params), as_life("a", observed[:, 0]))
    path = oracle(TRUE).predict(observed)
    assert (decoded.member[-1], decoded.state[-1]) == (1, 2)
    assert decoded.spent[-1] == pytest.approx((path == 2).sum(), abs=1)
    expected = [*((path == k).sum() for k in (0, 1)), *(observed[path == k].mean() for k in (0, 1))]
    np.testing.assert_allclose(decoded.covariates[-1], expected, rtol=0.01, atol=1e-6)


@pytest.mark.parametrize("spent", [0.0, 20.0])
def test_the_survival_curve_matches_lifelines(spent):
    random = np.random.default_rng(1)
    covariates = random.normal(size=(600, 2))
    durations = 40 * random.weibull(3, 600) * np.exp(-covariates @ [0.2, -0.1])
    ended = random.random(600) < 0.85
    cox = fit_cox(Spells(np.zeros(600), durations, ended), covariates, 0.01, Context())
    life = RemainingLife(cox, np.array([[[10, 2], [10, 2]]]), 1000)
    found = life.quantiles(np.array([1]), np.array([spent]), covariates[:1])[0]
    table = pd.DataFrame(covariates, columns=["a", "b"]).assign(duration=durations, ended=ended)
    fitted = CoxPHFitter(penalizer=0.01).fit(table, "duration", "ended")
    survival = fitted.predict_survival_function(table[:1], times=found, conditional_after=[spent])
    np.testing.assert_allclose(1 - survival.to_numpy()[:, 0], LEVELS, atol=0.02)


def test_the_range_is_wide_before_the_critical_state(bundle):
    from wearline.models import load_filter
    from wearline_trainer.scoring.backtest import backtest

    model = bundle("right-time")
    life = to_fleet(model, read_lives(unseen(1), model.schema, ReadOptions())).lives[0]
    quantiles = backtest(
        load_filter("right-time", model.params, model.horizon), life, model.horizon
    )
    critical, widths = (
        decode_life(Pool(PoolParams.from_stored(model.params)), life).state == 2,
        quantiles[:, -5] - quantiles[:, 4],
    )
    assert critical[-1] and widths[~critical].mean() > 2 * widths[critical].mean()
