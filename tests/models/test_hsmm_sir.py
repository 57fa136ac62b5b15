import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import pywt
from scipy import signal

from tests.models.papers import MOTOR_ACCURACY, MOTOR_DWELLS, as_life, motor_labels
from tests.support.fleets import fed
from wearline.features.fused import WINDOW, denoise
from wearline.models.base import allocate
from wearline.models.distribution import mean
from wearline.models.hsmm_sir import DWELL_BITS, Particles, Stages, dwell_chances
from wearline.models.particles import normalise, systematic
from wearline_trainer import train as train_bundle
from wearline_trainer.fit.hsmm_sir import Settings, fit_stages
from wearline_trainer.fit.hsmm_sir.durations import best_dwells, occupancy
from wearline_trainer.fit.hsmm_sir.fusion import (
    entropy_weights,
    fit_fused_index,
    newest_sample_transform,
    run_index,
)
from wearline_trainer.fit.hsmm_sir.labels import fit_edges
from wearline_trainer.scoring.backtest import life_steps
from wearline_trainer.work import Context

DWELLS = np.array([[12.0, 4.0], [20.0, 8.0], [15.0, 5.0]])


def exact_filter(logs, longest=400):
    """P(state, dwell | readings, still working)."""
    chances = dwell_chances(DWELLS, 4096)
    hazard = (chances / np.cumsum(chances[:, ::-1], axis=1)[:, ::-1])[:, 1 : longest + 1]
    joint = np.zeros((3, longest))
    joint[0, 0] = 1.0
    for step, row in enumerate(logs):
        if step:
            leaving = (joint * hazard).sum(axis=1)
            joint = np.c_[np.r_[0.0, leaving[:-1]], (joint * (1 - hazard))[:, :-1]]
        joint *= np.exp(row)[:, None]
        joint /= joint.sum()
    return joint


def run_particles(count, logs, seed):
    model, rows = Particles(DWELLS, count, 400), np.zeros(len(logs), np.int64)
    states = allocate(model, 1)
    model.update(states, life_steps(as_life("a", np.zeros(len(logs))), 400, rows, rows, seed), logs)
    weights, joint = np.exp(states[1][0].astype(float)), np.zeros((3, 400))
    np.add.at(joint, np.divmod(states[0][0], 2**DWELL_BITS), weights / weights.sum())
    return joint, model.forecast(states, rows[:1])


def test_particles_approach_the_exact_filter():
    truth = np.repeat([0, 1, 2], [10, 22, 2])
    logs = -0.5 * (np.random.default_rng(0).normal(truth, 1.0)[:, None] - np.arange(3)) ** 2
    exact = exact_filter(logs)
    few, many = (
        np.mean(
            [np.abs(run_particles(count, logs, seed)[0] - exact).sum() / 2 for seed in range(4)]
        )
        for count in (200, 50_000)
    )
    assert many < 0.02 and many < few / 6


def test_a_new_assets_life_is_the_sum_of_the_dwells():
    expected = (dwell_chances(DWELLS, 4096) @ np.arange(4097)).sum() - 1
    assert mean(run_particles(100, np.zeros((1, 3)), 0)[1])[0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("offset", [0.01, 0.5, 0.99])
def test_resampling_is_systematic_and_the_ess_is_right(offset):
    logs = np.random.default_rng(1).normal(-3, 2, 333).astype(np.float32)
    expected = np.exp(logs.astype(float)) / np.exp(logs.astype(float)).sum()
    weights, parents = np.empty(333, np.float32), np.empty(333, np.uint32)
    assert normalise(logs, weights) == pytest.approx(1 / (expected**2).sum(), rel=1e-4)
    assert logs.max() == 0
    systematic(weights, offset, parents)
    points = (np.arange(333) + offset) / 333
    np.testing.assert_array_equal(parents, np.searchsorted(np.cumsum(weights, dtype=float), points))


@pytest.mark.parametrize("mode", ["soft", "hard"])
def test_denoising_matches_pywavelets(mode):
    window = np.random.default_rng(2).normal(np.linspace(0, 3, WINDOW) ** 2, 1.0).astype(np.float32)
    bands = pywt.wavedec(window.astype(float), "db4", level=3)
    expected = pywt.waverec(
        [bands[0], *(pywt.threshold(band, 0.7, mode) for band in bands[1:])], "db4"
    )
    analysis, synthesis, levels = newest_sample_transform()
    found = denoise(window, analysis, synthesis, 0.7 * (levels > 0), mode == "soft")
    assert found == pytest.approx(expected[-1], abs=1e-9)


def test_the_low_pass_matches_scipy_and_is_causal():
    life = as_life("a", np.random.default_rng(3).normal(np.linspace(0, 2, 200) ** 2, 0.3))
    params = fit_fused_index([life], "soft", period=20)
    rough = run_index(replace(params, lowpass=[1.0, 0, 0, 1, 0, 0]), life)[:, 0]
    sections = signal.butter(2, 0.1, output="sos")
    expected = signal.sosfilt(sections, rough, zi=signal.sosfilt_zi(sections) * rough[0])[0]
    found = run_index(params, life)
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-9)
    np.testing.assert_allclose(found[2:, 1], np.diff(expected, 2), atol=1e-9)
    np.testing.assert_array_equal(run_index(params, as_life("a", life.signal[:80])), found[:80])
    assert (rough.min(), rough.max()) == pytest.approx((0, 1), abs=1e-6)


def test_entropy_weights_favour_the_uneven_sensor():
    ramp = np.linspace(0, 1, 100)
    even, uneven, constant = entropy_weights(np.c_[ramp, ramp**8, np.ones(100)])
    assert uneven > 3 * even > 0 == constant


def test_training_passes_match_every_segmentation():
    logs, lengths = (
        np.random.default_rng(4).normal(size=(3, 7)),
        np.log(dwell_chances(DWELLS / 6, 20) + 1e-300),
    )
    weights, expected = {}, np.zeros((3, 7))
    for cuts in itertools.combinations(range(1, 7), 2):
        dwells = np.diff([0, *cuts, 7])
        path = np.repeat(range(3), dwells)
        weights[tuple(dwells)] = weight = np.exp(
            lengths[range(3), dwells].sum() + logs[path, range(7)].sum()
        )
        expected[path, range(7)] += weight
    totals = np.c_[np.zeros(3), np.cumsum(logs, axis=1)]
    found, log_likelihood = occupancy(totals, lengths, lengths, True)
    np.testing.assert_allclose(found, expected / sum(weights.values()), atol=1e-8)
    assert log_likelihood == pytest.approx(np.log(sum(weights.values())))
    assert tuple(best_dwells(totals, lengths, lengths, True)) == max(weights, key=weights.get)


def test_recovers_the_papers_motor_model():
    random = np.random.default_rng(5)
    series = [
        (np.repeat(motor_labels(random)[:, None], 2, axis=1).astype(float), True) for _ in range(60)
    ]
    params = fit_stages(series, np.arange(4) + 0.5, Settings(power=1.0, rounds=20), Context())
    np.testing.assert_allclose(params.dwells[:, 0], MOTOR_DWELLS[:, 0], atol=4)
    np.testing.assert_allclose(np.diag(params.emissions), MOTOR_ACCURACY, atol=0.08)


@pytest.mark.parametrize("power", [1, 2, 6])
def test_labels_made_from_sensors_are_successive_stages(power):
    random, frames = np.random.default_rng(power), []
    for number, length in enumerate(random.integers(120, 240, 24)):
        wear = np.linspace(0, 1, length)[:, None] ** power
        sensors = pd.DataFrame(random.normal(wear * [1, -2, 3], 0.15), columns=list("abc"))
        frames.append(sensors.assign(asset=f"m{number}", cycle=np.arange(length)))
    settings = {"observations": "labels", "start": "fleet", "ranges": "model"}
    model = train_bundle(pd.concat(frames[:20]), model="hsmm-sir", settings=settings)
    assert np.diag(model.params["emissions"]).min() > 0.6
    for frame in frames[20:]:
        trace = fed(model, frame)[1].trace
        stages = trace.diagnosis["stage"]
        middles = [np.median(np.flatnonzero(stages == stage)) for stage in range(1, 6)]
        assert (np.diff(middles) > 0).all() and (stages[0], stages[-1]) == (1, 5)
        assert mean(trace.quantiles[-1]) < 0.15 * len(frame)


def test_the_edges_are_where_the_curvature_passes_even_thresholds():
    shares = np.linspace(0, 1, 300)
    # t⁴ has the curvature 12 t², so at a share c of its peak the level is c².
    np.testing.assert_allclose(
        fit_edges([shares**4])[1:], np.array([0.4, 0.6, 0.8]) ** 2, atol=0.015
    )


def test_labels_of_an_older_bundle_still_divide_the_curvature():
    stored = {
        "labels": [0.0],
        "power": 1.0,
        "dwells": DWELLS[:2],
        "emissions": [[0.9, 0.1], [0.2, 0.8]],
    }
    logs = Stages.from_stored(stored).log_densities(np.array([[5.0, -1.0]]))
    np.testing.assert_allclose(np.exp(logs), [[0.9, 0.2]])
