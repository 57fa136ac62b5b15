"""Events by HTTP, and the server's guards."""

import http.client
import json
import resource
import socket
import sys

import pytest

from tests.support.commands import wearline
from tests.support.fleets import messages, unseen
from tests.support.waiting import until
from wearline.config.http import Access, read_access
from wearline.config.reader import Section
from wearline.errors import InputError
from wearline.web import access
from wearline.web.access import Guard
from wearline.web.server import MOST_BODY, Response, Server, Site

TOKEN = "0123456789abcdef-a-token"
EVENTS = "/api/events/pumps/pump-1"


def ask(address, path=EVENTS, body=None, token=TOKEN, method=None, **headers):
    line = http.client.HTTPConnection(address, timeout=60)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    data = json.dumps(body) if isinstance(body, dict) else body
    line.request(method or ("GET" if body is None else "POST"), path, data, headers)
    answer = line.getresponse()
    text = answer.read().decode()
    line.close()
    return answer.status, json.loads(text) if text.startswith("{") else text


@pytest.fixture
def served():
    """A server with no agent behind it. Gives its address, and the events that got through."""
    servers = []

    def start(token=TOKEN, hosts=()):
        posted = []
        guard = Guard(Access(token, frozenset(hosts)), "127.0.0.1")
        page = Response(200, "text/plain", b"page")
        site = Site(lambda _: page, dict, lambda *event: posted.append(event) or {}, guard)
        servers.append(Server(("127.0.0.1", 0), site))
        return f"127.0.0.1:{servers[-1].server_address[1]}", posted

    yield start
    for server in servers:
        server.socket.shutdown(socket.SHUT_RDWR)
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize(
    ("status", "request_"),
    [
        (200, {}),
        (200, {"Host": "wear.example", "Origin": "https://wear.example"}),
        (200, {"Origin": "https://wear.example"}),  # a proxy that rewrites Host
        (200, {"Origin": "https://unlisted.example", "Sec_Fetch_Site": "same-origin"}),
        (200, {"Host": "localhost:1", "Origin": "http://localhost:1"}),
        (401, {"token": None}),
        (401, {"token": TOKEN[:-1]}),
        (401, {"token": f"{TOKEN}é"}),
        (401, {"token": None, "path": f"{EVENTS}?token={TOKEN}"}),
        (401, {"token": None, "Authorization": f"Basic {TOKEN}"}),
        (403, {"Origin": "https://other.example"}),
        (403, {"Origin": "null"}),
        (403, {"Host": "localhost:1", "Origin": "http://localhost:2"}),
        (403, {"Sec_Fetch_Site": "same-site"}),
        (403, {"Host": "other.example", "Origin": "http://other.example"}),
        (404, {"path": "/api/events/pumps"}),
        (405, {"path": "/api/assets"}),
        (405, {"method": "PUT"}),
        (405, {"method": "OPTIONS"}),
        (400, {"Content_Length": "-1"}),
        (411, {"body": iter([b"{}"])}),
        (413, {"body": b" " * (MOST_BODY + 1)}),
        (413, {"body": b" " * 2_000_000}),
    ],
)
def test_what_may_write(served, status, request_):
    address, posted = served(hosts=["wear.example"])
    assert ask(address, **{"body": b"{}"} | request_)[0] == status
    assert posted == [("pumps", "pump-1", b"{}")] * (status == 200)


def test_writing_is_off_without_a_token(served):
    address, posted = served(token=None)
    assert [ask(address, body={}, token=token)[0] for token in (None, " ", "None")] == [405] * 3
    assert not posted


def test_on_loopback_the_server_answers_only_to_its_own_names(served):
    address, _ = served(hosts=["wear.example"])
    own = ["localhost", "LOCALHOST.:80", "[::1]:9", "a.localhost", "Wear.Example:443", address]
    others = ["other.example", "localhost.other.example", "127.0.0.1.example", "x@localhost", "["]
    found = {host: ask(address, "/metrics", Host=host)[0] for host in own + others}
    assert found == dict.fromkeys(own, 200) | dict.fromkeys(others, 403)
    assert "http_hosts" in ask(address, "/", Host="other.example")[1]["error"]
    headers = http.client.HTTPMessage()
    headers["Host"] = "agent:10883"  # as Prometheus asks in Docker
    Guard(Access(), "0.0.0.0").check_host(headers, on_loopback=False)
    with pytest.raises(access.Denied):
        Guard(Access(hosts=frozenset(["a"])), "0.0.0.0").check_host(headers, on_loopback=False)


@pytest.mark.parametrize(("token", "after_guesses"), [(TOKEN, [200, 200, 429]), ("pin", [429] * 3)])
def test_rates_are_limited(served, monkeypatch, token, after_guesses):
    monkeypatch.setattr(access, "_WRITES", (2, 0.0))
    monkeypatch.setattr(access, "_WRONG_TOKENS", (2, 0.0))
    address, _ = served(token)
    assert [ask(address, body={}, token="guess")[0] for _ in range(3)] == [401, 401, 429]
    assert [ask(address, body={}, token=token)[0] for _ in range(3)] == after_guesses


@pytest.mark.parametrize("content", [b"", b" \n", b"two\nsecret", b"\xffsecret", b"secret" * 999])
def test_a_bad_token_file_is_refused_and_not_quoted(tmp_path, content):
    (tmp_path / "token").write_bytes(content)
    with pytest.raises(InputError, match="http_token_file") as error:
        read_access(Section({"http_token_file": "token"}, "", None, tmp_path))
    assert "secret" not in str(error.value).replace(str(tmp_path), "")


def test_a_planners_day(broker, agents, tmp_path):
    (token := tmp_path / "token").write_text(f"{TOKEN}\n")
    agent, client = agents(broker.url, "hmm", http_token_file=token), broker.client()

    def post(path=EVENTS, **event):
        return ask(agent.http, path, event)

    def status():
        return ask(agent.http, "/api/status")[1]

    def alerts():
        detail = ask(agent.http, "/api/assets/pumps/pump-1/detail")[1]
        return {one["rule"]: one for one in detail["alerts"]}

    client.send(*messages(life := unseen(1)))
    agent.has_handled(len(life))
    assert status().items() >= {"state": "ok", "writing": True}.items()
    shelf = {"event": "shelved", "rule": "stop-soon", "for": "7d"}
    client.send(("wearline/event/pumps/pump-1", shelf))
    agent.has_handled(len(life) + 1)
    seen = {
        "event": "acknowledged",
        "rule": "plan-repair",
        "by": "Zoë",
        "note": "<i>seen",
        "id": "a",
    }
    assert post(**seen) == (200, {"result": "applied", "id": "a"})
    agent.kill()
    agent.start()
    assert post(**seen) == (200, {"result": "duplicate", "id": "a"})
    assert (
        alerts()["plan-repair"]["acknowledged"].items() >= {"by": "Zoë", "note": "<i>seen"}.items()
    )
    assert alerts()["stop-soon"]["shelved_until"]
    assert agent.metric("wearline_asset_unshelved_alert_level") == 1

    assert post(event="mended")[0] == post(event="serviced", note="x" * 2001)[0] == 400
    assert post("/api/events/fans/pump-1", **seen)[0] == 404
    assert post("/api/events/pumps/pmup-1", event="replaced")[0] == 404
    assert post("/api/events/pumps/a%2Fb", event="installed")[1]["result"] == "held"
    assert post(event="withdrawn", of="never sent")[1]["result"] == "held"
    assert post(event="acknowledged", rule="stale")[0] == 409

    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert post(event="replaced", id="WO-1")[0] == 503
    assert status()["state"] == "cannot_write"
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    until(lambda: post(event="replaced", id="WO-1")[0] == 200)
    assert agent.estimates()[0]["life"] == 2 and not alerts()

    broker.stop()
    until(lambda: status()["state"] == "disconnected")
    assert post(event="withdrawn", of="WO-1")[0] == 200 and agent.estimates()[0]["life"] == 1
    token.write_text(TOKEN[::-1])
    agent.reload()
    assert post(**seen)[0] == 401 and ask(agent.http, body=seen, token=TOKEN[::-1])[0] == 200
    agent.stop()
    assert TOKEN not in agent.log() and TOKEN[::-1] not in agent.log()


# The start, and then a turn of the loop, each wait for as long as a file is there.
HELD_UP = """
import os, time
from wearline.cli import main
from wearline.cli.run import keep_light
keep_light()
from wearline.runtime import agent, daemon, http_events
daemon._STALLED_SECONDS, http_events._WAIT_SECONDS = 1.0, 0.2
def held_up(call):
    def wrapper(*arguments):
        while os.path.exists({file!r}):
            time.sleep(0.02)
        return call(*arguments)
    return wrapper
daemon.open_state, agent.Agent._tick = held_up(daemon.open_state), held_up(agent.Agent._tick)
exit(main())
"""


def test_the_status_of_a_first_start_after_an_import_and_of_a_hang(broker, agents, tmp_path):
    (token := tmp_path / "token").write_text(TOKEN)
    (hold := tmp_path / "hold").touch()
    agent = agents(broker.url, "age", http_token_file=token, start=False)
    unseen(1)[:20].to_csv(tmp_path / "past.csv", index=False)
    wearline("history", "import", tmp_path / "past.csv", "-c", agent.config)
    agent.command = [sys.executable, "-c", HELD_UP.format(file=str(hold))]

    def reaches(state):
        until(lambda: f'"state":"{state}"' in agent.get("/api/status")[1], agent.log)

    agent.start(ready=False)
    reaches("starting")
    assert ask(agent.http, body={"event": "replaced"})[0] == 503
    hold.unlink()
    reaches("ok")
    assert agent.metric("wearline_mqtt_lost_sessions_total") == 0
    hold.touch()
    reaches("hung")
    assert ask(agent.http, body={"event": "replaced"})[0] == 503
    hold.unlink()
    reaches("ok")
    assert agent.estimates()[0]["life"] == 1
