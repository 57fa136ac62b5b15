import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from wearline.errors import InputError
from wearline.models.distribution import LEVELS
from wearline.monitor.decisions import Costs, replacement_times


def best(quantiles, age, costs):
    return replacement_times(np.array([quantiles]), np.array([age]), costs)[0]


def rate_on_a_grid(quantiles, age, costs):
    times = np.linspace(0, quantiles[-1], 200_001)
    failed = np.interp(times, np.r_[0, quantiles], np.r_[0, LEVELS])
    served = age + integrate.cumulative_trapezoid(1 - failed, times, initial=0)
    return times, (costs.planned + (costs.failure - costs.planned) * failed) / served


@pytest.mark.parametrize("seed", range(30))
def test_no_time_on_a_fine_grid_is_cheaper(seed):
    random = np.random.default_rng(seed)
    quantiles = np.cumsum(random.gamma(0.5, 3, len(LEVELS)) + 0.01) + random.uniform(0, 30)
    age = random.uniform(1, 300)
    costs = Costs(2.0, 2.0 * random.uniform(1, 30), random.choice([0, quantiles[8]]))
    times, rates = rate_on_a_grid(quantiles, age, costs)
    chosen = best(quantiles, age, costs)
    assert chosen >= costs.lead_time
    cheapest = rates[times >= costs.lead_time].min()
    assert np.interp(chosen, times, rates) <= cheapest * (1 + 1e-3)


def test_a_new_asset_gets_the_classic_age_replacement_interval():
    life = stats.weibull_min(2.5, scale=1000)

    def rate(time):
        return (1 + 4 * life.cdf(time)) / integrate.quad(life.sf, 0, time)[0]

    classic = optimize.minimize_scalar(rate, bounds=(10, 2000), method="bounded").x
    assert best(life.ppf(LEVELS), 0.0, Costs(1, 5)) == pytest.approx(classic, rel=0.04)


def test_dearer_failures_bring_the_replacement_forward():
    quantiles = stats.lognorm(0.4, scale=80).ppf(LEVELS)
    times = [best(quantiles, 50.0, Costs(1, failure)) for failure in (1, 2, 5, 50)]
    assert times[0] == pytest.approx(quantiles[-1], rel=0.01)
    assert np.all(np.diff(times) < 0)


def test_the_unit_and_the_currency_do_not_matter():
    quantiles = stats.lognorm(0.4, scale=80).ppf(LEVELS)
    scaled = best(quantiles * 3600, 50.0 * 3600, Costs(700, 2100, 5 * 3600))
    assert scaled == pytest.approx(3600 * best(quantiles, 50.0, Costs(1, 3, 5)))


@pytest.mark.parametrize(
    ("remaining", "age", "lead_time", "expected"),
    [(40, 100, 0, 40), (0, 100, 0, 0), (0, 0, 0, 0), (3, 100, 10, 10), (5000, 0, 10, 5000)],
)
def test_a_certain_failure_is_met_just_in_time(remaining, age, lead_time, expected):
    quantiles = np.full(len(LEVELS), float(remaining))
    assert best(quantiles, age, Costs(1, 10, lead_time)) == pytest.approx(expected)


def test_an_unknown_forecast_gives_no_time():
    assert math.isnan(best(np.full(len(LEVELS), np.nan), 1.0, Costs(1, 10)))


@pytest.mark.parametrize(
    "values",
    [(0, 1), (-1, 1), (math.nan, 1), (2, 1), (1, math.inf), (1, math.nan), (1, 2, -1)],
)
def test_impossible_costs_are_refused(values):
    with pytest.raises(InputError):
        Costs(*values)
