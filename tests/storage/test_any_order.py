"""However a history is delivered, the agent ends where `predict` does on the clean files."""

import os

import numpy as np
import pytest

from tests.support import histories
from tests.support.fleets import readings
from wearline.domain.readings import Event
from wearline.monitor.settings import MonitorSettings
from wearline.storage.durable_state import DurableState
from wearline.storage.store import Store

SEEDS = int(os.environ.get("WEARLINE_SEEDS", 25))
NOW = 2e9


def started(folder, bundle):
    with Store.opening(folder) as store:
        state = DurableState(store)
        state.recover()
        state.adopt({"pumps": MonitorSettings(bundle)})
    state.commit()
    return state


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(
    ("name", "each"), [("wall", 1), ("hmm", 1), ("auto", 1), ("wall", 30), ("hmm", 30)]
)
def test_any_order(bundle, bundle_path, tmp_path, name, each, seed):
    random, model = np.random.default_rng([seed, each, len(name)]), bundle(name)
    frame, events = histories.machine(random, model.schema.clock, each)
    state, sent = started(tmp_path, model), histories.delivery(random, frame, events)
    for piece in sent:
        if random.random() < 0.5:  # or else its revision waits, and gathers more
            state.begin_turn()
        else:
            state.end_turn()
        if isinstance(piece, Event):
            state.apply(state.fleets["pumps"], piece, NOW)
        else:
            state.feed(state.fleets["pumps"], readings(model, piece), np.full(len(piece), NOW))
        if random.random() < 20 / len(sent):
            state.commit()
            if random.random() < 0.2:  # a kill
                state.store.close()
                state = started(tmp_path, model)
    while state.has_pending:
        state.begin_turn()
        state.catch_up(NOW)
    (found,) = state.fleets["pumps"].monitor.estimates()
    age, rul = histories.predicted(bundle_path(name), frame, events, tmp_path)
    assert (found["life"], found["age"], found["rul"]) == (
        histories.life_count(frame, events),
        pytest.approx(age, rel=1e-9),
        pytest.approx(rul, rel=1e-9 if each == 1 else 0.02),
    )
