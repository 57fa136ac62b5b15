"""The peers' side of `kernels`, run in their own environment. Prints seconds a call, as JSON."""

import json
import time
import warnings

import numpy as np

warnings.simplefilter("ignore")
STATES, PARTICLES, PATHS = 14, 1000, 200
MEANS, SPREADS = np.array([16.0, 90, 54, 14, 27]), np.array([0.4, 14.64, 10.8, 11.93, 8.2])


def best(work, calls=1, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append((time.process_time() - start) / calls)
    return min(times)


def hmmlearn_times():
    from hmmlearn.hmm import GaussianHMM

    model = GaussianHMM(STATES, implementation="scaling")
    model.startprob_, model.transmat_ = (
        np.full(STATES, 1 / STATES),
        0.9 * np.eye(STATES) + 0.1 * np.eye(STATES, k=1),
    )
    model.transmat_[-1, -1] = 1.0
    model.means_, model.covars_ = np.linspace(-1, 3, STATES)[:, None], np.ones((STATES, 1))
    values = np.random.default_rng(0).normal(size=(20_000, 1))
    one = best(lambda: [model.predict_proba(values[k : k + 1]) for k in range(200)], 200)
    return {
        "hmmlearn, one reading": one,
        "hmmlearn, a row of a sequence": best(lambda: model.score(values), len(values)),
    }


def hazards():
    from scipy import stats

    law = stats.gamma((MEANS / SPREADS)[:, None] ** 2, scale=(SPREADS**2 / MEANS)[:, None])
    lasting = np.maximum(law.sf(np.arange(1001)), 1e-300)
    return np.r_[1 - lasting[:-1, 1:] / lasting[:-1, :-1], np.zeros((1, 1000))].ravel()


def observations():
    return np.random.default_rng(0).normal(np.repeat(np.arange(5), MEANS.astype(int)), 1.0)


def particles_times():
    """The same semi-Markov chain, with a particle as one integer, in vectorised numpy."""
    import particles

    table, values, random = hazards(), observations(), np.random.default_rng(0)

    class Chain(particles.FeynmanKac):
        def M0(self, count):
            return np.zeros(count, int)

        def M(self, t, before):
            return np.where(
                random.random(len(before)) < table[before], (before // 1000 + 1) * 1000, before + 1
            )

        def logG(self, t, before, now):
            return (-0.5 * (values[t] - np.arange(5)) ** 2)[now // 1000]

    return {
        "particles": best(
            lambda: particles.SMC(fk=Chain(len(values)), N=PARTICLES, collect="off").run(),
            len(values),
        )
    }


def progpy_times():
    """A drifting level with noise, vectorised: ProgPy's cheapest kind of model."""
    from progpy import PrognosticsModel, predictors, state_estimators
    from progpy.uncertain_data import MultivariateNormalDist

    class Drift(PrognosticsModel):
        inputs, states, outputs, events, is_vectorized = [], ["x"], ["z"], ["failed"], True
        default_parameters = {"x0": {"x": 0.0}}  # noqa: RUF012

        def next_state(self, x, u, dt):
            return self.StateContainer({"x": x["x"] + dt})

        def output(self, x):
            return self.OutputContainer({"z": x["x"]})

        def event_state(self, x):
            return {"failed": 1 - x["x"] / 100}

    model, start = (
        Drift(process_noise=1.0, measurement_noise=1.0),
        MultivariateNormalDist(["x"], [0.0], [[1.0]]),
    )

    def follow():
        estimator = state_estimators.ParticleFilter(model, start, num_particles=PARTICLES)
        for step in range(1, 51):
            estimator.estimate(step, model.InputContainer({}), {"z": step})

    def forecast():
        predictors.MonteCarlo(model).predict(
            start, lambda t, x=None: model.InputContainer({}), n_samples=PATHS, dt=1
        )

    return {"ProgPy filter": best(follow, 50), "ProgPy Monte Carlo": best(forecast, repeats=3)}


if __name__ == "__main__":
    print(json.dumps(hmmlearn_times() | particles_times() | progpy_times()))
