"""Estimates carry a diagnosis, and do without an RUL, all the way to each output."""

import json
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.fleets import readings, unseen
from tests.support.stores import new_state
from wearline import detectors
from wearline.detectors.base import Detector
from wearline.models.signals import Signal
from wearline.monitor.estimate import iso_time
from wearline.monitor.settings import MonitorSettings
from wearline.outputs.base import Context
from wearline.outputs.home_assistant import HomeAssistant
from wearline.outputs.mqtt import Mqtt
from wearline.telemetry.counters import Counters
from wearline.web.routes import Routes


class Phases(Detector):
    """It has no score, and reports a phase for every ten steps of age."""

    signals = (Signal("phase", "Phase", "Tens of steps", "count"),)

    @classmethod
    def of(cls, bundle):
        return cls()

    def fresh(self):
        return (np.zeros(1),)

    def layout(self):
        return {"age": {}}

    def update(self, states, steps):
        states[0][steps.target, 0] = steps.age
        return {}

    def diagnose(self, states, rows):
        return {"phase": 1 + states[0][rows, 0] // 10}


@pytest.fixture
def state(bundle, tmp_path, monkeypatch):
    monkeypatch.setattr(detectors, "resolve_name", lambda _: Phases)
    state = new_state(tmp_path)
    state.adopt({"pumps": MonitorSettings(replace(bundle("hmm"), model="none"))})
    state.feed(state.fleets["pumps"], readings(bundle("hmm"), unseen(1)[:35]), np.zeros(35))
    return state


def test_routes_and_metrics(state):
    routes = Routes(threading.Lock(), Counters(), lambda: state.fleets, {})
    (estimate,) = json.loads(routes.answer("/api/assets").body)
    assert [estimate[key] for key in ("phase", "age", "rul", "health")] == [4, 35, None, None]
    assert json.loads(routes.answer("/api/assets/pumps/pump-1/detail").body)["survival"] == []
    text = routes.answer("/metrics").body.decode()
    assert 'wearline_asset_phase{fleet="pumps",asset="pump-1"} 4' in text
    assert "asset_rul" not in text and "asset_health" not in text


def test_mqtt_and_home_assistant(state):
    sent = {}
    publisher = SimpleNamespace(
        queue=sent.__setitem__, spelled=str, session=SimpleNamespace(status_topic="up")
    )
    context = Context(publisher, Counters())
    for output in (Mqtt(context, "wearline"), HomeAssistant(context, "home", "wearline")):
        output.publish(next(state.fleets["pumps"].monitor.current()))
    assert json.loads(sent.pop("wearline/rul/pumps/pump-1"))["phase"] == 4
    assert [json.loads(one)["name"] for one in sent.values()] == ["Alert level", "Status"]


def test_a_trace_has_the_diagnosis_after_each_reading_and_no_wear_alert(state, bundle):
    frame = unseen(1)[35:]
    estimates, alerts = state.fleets["pumps"].monitor.traced(readings(bundle("hmm"), frame))
    assert estimates.diagnosis["phase"].tolist() == (1 + frame["cycle"] // 10).tolist()
    assert (estimates.forecast, alerts) == (None, [])


def test_other_alerts_still_fire(state):
    (alert,) = state.fleets["pumps"].monitor.mark_stale(["pump-1"])
    assert (alert["rule"], alert["rul"]) == ("stale", None)


@given(
    st.floats(-1e11, 3e11) | st.integers(-(10**11), 3 * 10**11) | st.floats(0, 2e9) | st.floats()
)
def test_times_are_written_as_datetime_writes_them(seconds):
    try:
        ms = timedelta(milliseconds=round(1000 * round(seconds, 3)))
        moment = datetime(1970, 1, 1, tzinfo=UTC) + ms
    except (OverflowError, ValueError):
        assert iso_time(seconds) is None
    else:
        written = moment.isoformat(timespec="milliseconds").removesuffix("+00:00")
        assert iso_time(seconds) == written.removesuffix(".000") + "Z"
