"""A backtest gives the alerts that an agent publishes when the same history comes through a broker."""

import json

import pandas as pd

from tests.support import fleets
from tests.support.backtests import dated
from tests.support.commands import wearline
from tests.support.fans import LEARN, fan, shifted
from tests.support.waiting import until
from wearline_trainer.simulate.fleet import simulate_fleet


def _fans():
    """One has a fault that passes, and one whose motor is replaced. The other's fault stays."""
    first = shifted(shifted(fan(900), "vib", 12, 400, 450), "amps", 60, 700, 780)
    frame = dated(pd.concat([first, shifted(fan(900, 1, "b"), "temp", 30, 800)]))
    repair = {"asset": "a", "time": frame["time"].iloc[779], "event": "replaced"}
    return frame, pd.DataFrame([repair])


def _pumps(clock):
    """The second pump's life follows the first's, as one asset."""
    frame = simulate_fleet(2, 2, clock)
    time = frame.columns[1]
    old, new = (one for _, one in frame.groupby("asset"))
    if clock == "wall":
        old, new = (one.assign(time=pd.to_datetime(one["time"])) for one in (old, new))
    start = old[time].max() + old[time].diff().min()
    frame = pd.concat([old, new.assign(**{time: new[time] - new[time].min() + start})])
    return frame.assign(asset="p"), pd.DataFrame(
        [{"asset": "p", time: old[time].max(), "event": "failed"}]
    )


FLEETS = {
    "fans": LEARN
    | {
        "learn": "200h",
        "components": {"motor": ["amps"]},
        "alerts": [{"name": "hot", "level": "critical", "when": "temp > 80", "steps": 3}],
    },
    "dated": {"bundle": "wall"},
    "limit": {"threshold": fleets.LIMIT, "time_column": "cycle"},
}


def _episodes(payloads):
    standing, found = {}, []
    for one in payloads:
        key, when = (one["asset"], one["rule"], one.get("component")), one["time"]
        if one["state"] == "resolved":
            standing.pop(key)[-1] = when
        elif key not in standing:
            found.append(standing.setdefault(key, [*key, one["message"], when, None]))
    return found


def test_its_alerts_are_those_of_a_live_agent(agents, broker, tmp_path):
    histories = {"fans": _fans(), "dated": _pumps("wall"), "limit": _pumps("usage")}
    entries = [{"name": name, "topic": f"{name}/{{asset}}"} | own for name, own in FLEETS.items()]
    listener, agent = broker.client("wearline/alert/#"), agents(broker.url, *entries)
    expected = {}
    for name, (frame, events) in histories.items():
        frame.to_csv(readings := tmp_path / f"{name}.csv", index=False)
        events.to_csv(log := tmp_path / f"{name}-log.csv", index=False)
        files = (readings, "--events", log, "--fleet", name)
        wearline(
            "replay", *files, "--broker", broker.url, "--topic", f"{name}/{{asset}}", "--rate", 0
        )
        (figures,) = json.loads(wearline("backtest", *files, "-c", agent.config, "--json"))[
            "fleets"
        ]
        expected[name] = figures["alerts"]
    agent.has_handled(sum(len(frame) for frame, _ in histories.values()))
    agent.stop()
    listener.send(("wearline/alert/end", {"id": "end", "fleet": ""}))
    until(lambda: listener.alerts()[-1]["id"] == "end", "the last alert")

    for name, alerts in expected.items():
        live = _episodes(one for one in listener.alerts() if one["fleet"] == name)
        fields = ["asset", "rule", "component", "message", "fired", "resolved"]
        own = [[one[field] for field in fields] for one in alerts]
        if name == "limit":  # A payload has the time of its arrival, and no count of cycles.
            live, own = ([[*one[:4], one[5] is None] for one in each] for each in (live, own))
        assert sorted(own, key=str) == sorted(live, key=str)
        assert {one["resolved"] is None for one in alerts} == {True, False}
    assert {one["component"] for one in expected["fans"]} == {"motor", "other", None}
