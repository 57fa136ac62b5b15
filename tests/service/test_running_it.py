"""Backups, and a gateway on which not everything is there when the agent starts."""

import shutil
import socket

from tests.support.commands import attempt, wearline
from tests.support.fleets import figures, messages, unseen
from tests.support.waiting import until


def test_a_backup_beside_a_running_agent_restores_all_that_it_had_taken(broker, agents, tmp_path):
    agent, client, frame = agents(broker.url, "hmm"), broker.client(), unseen(3)
    first, rest = frame[:200], frame[200:260]
    client.send(*messages(first), ("wearline/event/pumps/pump-2", {"event": "replaced"}))
    agent.has_handled(len(first) + 1)
    saved = figures(agent.estimates())
    wearline("state", "export", "-c", agent.config, "-o", tmp_path / "backup.state")
    client.send(*messages(rest))
    agent.has_handled(len(first) + 1 + len(rest))
    later = figures(agent.estimates())
    agent.stop()
    assert later != saved and not list(tmp_path.glob(".*"))

    shutil.rmtree(agent.state)
    wearline("state", "import", tmp_path / "backup.state", "-c", agent.config)
    assert figures(agent.start().estimates()) == saved
    client.send(*messages(rest))
    agent.has_handled(len(rest))
    assert figures(agent.estimates()) == later


def test_machines_are_watched_while_the_port_is_busy_and_the_page_follows(broker, agents):
    agent, client = agents(broker.url, "hmm", start=False), broker.client("wearline/#")
    with socket.create_server(("127.0.0.1", int(agent.http.rpartition(":")[2]))):
        agent.start(ready=False).says("Address already in use")
        until(lambda: client.send(*messages(unseen(1)[:5])) or client.estimates(), agent.log, 300)
    until(lambda: agent.get("/readyz")[0] == 200, agent.log)
    agent.stop()


def test_an_address_that_is_not_up_yet_does_not_stop_the_agent(broker, agents):
    """The address is one of those kept for documentation, so no machine has it."""
    agent = agents(broker.url, "hmm", start=False, http="192.0.2.1:10883")
    agent.start(ready=False).says("trying again")
    client = broker.client("wearline/#")
    until(lambda: client.send(*messages(unseen(1)[:5])) or client.estimates(), agent.log, 300)
    agent.stop()


def test_commands_that_reach_nobody_need_none_of_the_services_secrets(agents, tmp_path):
    agent = agents(
        "mqtt://127.0.0.1:1",
        "hmm",
        start=False,
        mqtt={"username": "a", "password_file": "${CREDENTIALS_DIRECTORY}/mqtt"},
        http_token_file="${CREDENTIALS_DIRECTORY}/web",
        notify=[{"url": "${NO_SUCH_URL}"}],
    )
    unseen(2).to_csv(tmp_path / "past.csv", index=False)
    wearline("history", "import", tmp_path / "past.csv", "-c", agent.config)
    assert "pump-1" in attempt("plan", "-c", agent.config, "--json").out
    assert "CREDENTIALS_DIRECTORY" in attempt("check", "-c", agent.config).err
