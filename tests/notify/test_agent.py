"""Notifications from a real agent."""

import json

import pytest

from tests.support.commands import attempt
from tests.support.fleets import messages, unseen
from tests.support.waiting import free_port, until

SECRET = "s3cr3tT0ken"


def test_every_alert_reaches_every_target_that_works(broker, agents, hooks, mail):
    live, down, silent = hooks(), hooks(lambda _: 503), hooks(lambda _: None)
    listed = [{"url": f"{one.url}/{SECRET}"} for one in (silent, down, live)]
    agent = agents(broker.url, "hmm", notify=[*listed, {"url": mail.url, "name": "crew"}])
    client, frame = broker.client("wearline/alert/#"), unseen(3)

    def send(asset, **event):
        client.send((f"wearline/event/pumps/{asset}", event))

    def ids(alerts):
        return list(dict.fromkeys(one["id"] for one in alerts))

    client.send(*messages(frame[:30]))
    send("pump-2", event="shelved", rule="stop-soon", id="s", **{"for": "7d"})
    client.send(*messages(frame[30:]))
    agent.has_handled(len(frame) + 1)
    until(lambda: len(client.alerts()) == 6)
    (shelved,) = [
        one for one in client.alerts() if (one["asset"], one["rule"]) == ("pump-2", "stop-soon")
    ]
    wanted = [one for one in client.alerts() if one != shelved]
    until(lambda: agent.metric("wearline_notifications_total", result="delivered") == 10)
    assert live.taken == wanted
    told = " ".join(" ".join(map(mail.text, range(len(mail.mails)))).split())
    assert [one for one in client.alerts() if one["message"] in told] == wanted
    status = json.loads(agent.get("/api/status")[1])["notify"]
    assert [one["waiting"] for one in status] == [5, 5, 0, 0] and "503" in status[1]["error"]
    assert SECRET not in agent.get("/metrics")[1] + agent.get("/api/status")[1]

    agent.kill()
    down.answer = lambda _: 200
    agent.start()
    until(lambda: ids(down.taken) == ids(wanted))
    agent.settings["notify"][0]["url"] = (mended := hooks()).url
    agent.reload()
    send("pump-2", event="withdrawn", of="s")
    for server in (mended, down, live):
        until(lambda own=server: ids(own.taken) == ids([*wanted, shelved]))
    (now,) = (one for one in agent.estimates() if one["asset"] == "pump-2")
    figures = {"age": now["age"], "time": now["time"], "rul": pytest.approx(now["rul"])}
    sent = live.taken[-1]
    assert sent == shelved | figures | {"message": sent["message"], "drivers": now["drivers"]}
    assert sent["rul"] < shelved["rul"] and sent["message"] != shelved["message"]
    agent.stop()
    assert SECRET not in agent.log()
    assert not any(SECRET.encode() in file.read_bytes() for file in agent.state.iterdir())


def test_check_sends_a_test_only_when_asked(agents, hooks, mail):
    server, dead = hooks(), f"127.0.0.1:{free_port()}"
    listed = [{"url": f"http://{dead}/{SECRET}"}, {"url": server.url}, {"url": mail.url}]
    agent = agents(f"mqtt://{dead}", "age", notify=listed, start=False)
    assert attempt("check", "-c", agent.config).status == 0 and not server.requests
    ran = attempt("check", "-c", agent.config, "--notify")
    assert ran.status == 2 and "did not reach http-1" in ran.err and "refused" in ran.out
    assert SECRET not in ran.out + ran.err
    assert server.taken[0]["test"] and "This is a test" in mail.text(0)


def test_people_are_not_told_again_of_an_acknowledged_alert(broker, agents, hooks, mail):
    hook, frame = hooks(), unseen(1)
    agent = agents(broker.url, "hmm", notify=[{"url": hook.url}, {"url": mail.url, "name": "crew"}])
    events = [
        {"event": "acknowledged", "rule": "stop-soon"},
        {"event": "replaced", "id": "mistake"},
        {"event": "withdrawn", "of": "mistake"},
    ]
    broker.client().send(*messages(frame))
    until(lambda: len(hook.taken) == 2)
    for event, told in zip(events, (2, 4, 6), strict=True):
        broker.client().send(("wearline/event/pumps/pump-1", event))
        until(lambda count=told: len(hook.taken) == count)
    assert [one["first_id"] for one in hook.taken] == [one["id"] for one in hook.taken[:2]] * 3
    assert agent.metric("wearline_notifications_total", target="crew", result="held_back") == 1
