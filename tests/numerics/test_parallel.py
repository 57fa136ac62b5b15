import threading

import numpy as np
import pytest

from tests.support.fleets import MODELS, readings, unseen
from wearline import Monitor
from wearline.numerics import parallel
from wearline.numerics.parallel import OnTwoCores


@pytest.fixture(autouse=True)
def always_shared(monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_SPLITTING", -1.0)
    monkeypatch.setattr(parallel, "_cores", lambda: 2)


@pytest.mark.parametrize("model", MODELS)
def test_sharing_changes_no_figure(bundle, model):
    batch = readings(bundle(model), unseen()[:150])
    alone, shared = Monitor(bundle(model)), Monitor(bundle(model))
    shared.state.engine.forecast_rows = OnTwoCores(shared.state.engine.forecast_rows)
    found = [monitor.feed(batch, trace=True).quantiles for monitor in (alone, shared)]
    np.testing.assert_array_equal(*found)


def test_both_halves_run_at_once():
    meeting = threading.Barrier(2, timeout=60)

    def forecast(rows):
        meeting.wait()
        return 2 * rows

    assert OnTwoCores(forecast)(np.arange(5)).tolist() == [0, 2, 4, 6, 8]


def test_a_busy_second_core_is_not_waited_for():
    done = threading.Event()
    other_work = parallel._worker.submit(done.wait, 60)
    assert OnTwoCores(lambda rows: 2 * rows)(np.arange(4)).tolist() == [0, 2, 4, 6]
    assert not other_work.done()
    done.set()
