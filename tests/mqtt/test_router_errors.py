from unittest.mock import MagicMock

from structlog.testing import capture_logs

from wearline.config import read_config
from wearline.mqtt.router import Router
from wearline.telemetry.counters import Counters


def test_an_event_that_cannot_be_applied_is_not_blamed_on_its_decoder(tmp_path):
    fleet = {"name": "fans", "topic": "{asset}", "threshold": "t>1"}
    config = read_config({"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": [fleet]}, "", tmp_path)
    state, counters = MagicMock(), Counters()
    state.apply.side_effect = KeyError("a bug")
    message = ("wearline/event/fans/a", b'{"event": "replaced"}', 0, False, False)
    with capture_logs() as logs:
        Router(config, state, counters).process([message], 1.7e9)
    assert [one["event"] for one in logs] == ["applying an event failed", "a message was not used"]
    assert counters.registry.get_sample_value("wearline_messages_total", {"result": "invalid"}) == 1
