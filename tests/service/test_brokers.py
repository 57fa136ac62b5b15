"""What goes wrong with brokers."""

import contextlib
import signal
import socket
import subprocess

import pytest

from tests.support.broker import Cable
from tests.support.chaos import survive
from tests.support.commands import refusal
from tests.support.fleets import after, fed, figures, messages, unseen
from tests.support.needs import program
from tests.support.waiting import free_port, until
from wearline_trainer.demo import stage


@pytest.mark.parametrize(("model", "version"), [("hmm", "3.1.1"), ("hsmm-sir", "5")])
def test_kills_restarts_and_cuts_change_nothing(broker, agents, bundle, model, version):
    cable = Cable(broker.port)
    agent = agents(cable.url, model, mqtt={"version": version})
    assert survive(agent, broker, cable, bundle(model), unseen(12), kills=5, seed=1) >= 12


def test_a_broker_that_forgets_gets_subscriptions_and_estimates_again(brokers, agents, bundle):
    broker, frame = brokers(persistent=False), unseen(2)
    agent = agents(broker.url, "hmm")
    broker.client().send(*messages(frame[:50]))
    agent.has_handled(50)
    broker.stop()
    broker.start()
    client = broker.client("wearline/#")
    until(lambda: len(client.estimates()) == 2)
    client.send(*messages(frame[50:]))
    until(lambda: figures(client.estimates().values()) == after(bundle("hmm"), frame))
    assert agent.metric("wearline_mqtt_lost_sessions_total") == 1


def test_a_burst_beyond_mosquittos_default_queue_is_not_dropped(brokers, agents):
    broker = brokers("max_queued_messages 1000")
    agent, burst = agents(broker.url, "hmm"), messages(unseen(30))
    agent.process.send_signal(signal.SIGSTOP)
    broker.client().send(*burst)
    agent.process.send_signal(signal.SIGCONT)
    agent.has_handled(len(burst))
    assert agent.metric("wearline_readings_total", result="accepted") == len(burst) > 4000


def test_refused_alerts_wait_on_disk_and_arrive_in_order(brokers, agents, bundle, tmp_path):
    rules, frame = tmp_path / "acl", unseen(6)
    # Named, as after a restart Mosquitto keeps nothing for an anonymous session under an ACL.
    subscriber = {"name": "subscriber", "login": ("subscriber", "any")}
    rules.write_text("topic readwrite plant/#\nuser subscriber\ntopic read #\n")
    broker = brokers(f"acl_file {rules}")
    agent = agents(broker.url, "hmm")
    broker.client("wearline/#", **subscriber).close()
    broker.client().send(*messages(frame))
    agent.has_handled(len(frame))
    agent.says("refused a publish")
    assert (
        agent.metric("wearline_publish_refused_total") > 0
        and agent.metric("wearline_outbox_messages") >= 12
    )
    agent.kill()
    broker.stop()
    rules.write_text("topic readwrite #\nuser subscriber\ntopic read #\n")
    agent.start(ready=False)
    agent.says("cannot connect")
    broker.start()
    expected = [one["id"] for one in fed(bundle("hmm"), frame)[1].alerts]
    until(lambda: agent.metric("wearline_outbox_messages") == 0, agent.log)
    client = broker.client("wearline/#", **subscriber)
    until(lambda: len(client.alerts()) >= len(expected), agent.log)
    assert [one["id"] for one in client.alerts()] == expected


def test_retained_and_empty_messages_advance_nothing(broker, agents):
    client, rows = broker.client(), messages(unseen(1))
    client.send(
        rows[50], ("wearline/event/pumps/pump-1", {"event": "replaced", "id": "x"}), retain=True
    )
    agent = agents(broker.url, "hmm")
    client.send((rows[0][0], b""), rows[0], rows[5])
    agent.has_handled(5)
    assert [agent.estimates()[0][key] for key in ("life", "age", "readings")] == [1, 6, 2]
    assert agent.metric("wearline_gaps_total") == 1


def test_filters_that_left_the_config_are_unsubscribed(broker, agents):
    agent, row = agents(broker.url, "age"), messages(unseen(1))[0]
    agent.stop()
    agent.settings["fleets"][0]["topic"] = "new/{asset}"
    agent.write_config()
    agent.start()
    broker.client().send(row, ("new/pump-1", row[1]))
    until(agent.estimates)
    assert agent.metric("wearline_messages_total") == 1


def test_twins_are_noticed_and_a_state_directory_has_one_agent(broker, agents):
    first = agents(broker.url, "age", mqtt={"client_id": "twin"})
    second = agents(broker.url, "age", mqtt={"client_id": "twin"}, start=False)
    second.start(ready=False)
    first.says("probably uses this client id")
    ran = subprocess.run(
        [*first.command, "run", "-c", first.config], capture_output=True, text=True
    )
    assert ran.returncode == 2 and "another agent" in ran.stderr
    assert "another agent" in refusal(
        "state", "export", "-c", first.config, "-o", first.state / "x", "--remove"
    )


def test_it_falls_back_to_mqtt_3(agents):
    with stage.broker() as url:
        assert '"mqtt": "3.1.1"' in agents(url, "age").log()


def test_a_garbled_stream_does_not_leave_it_deaf(agents):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        agent = agents(f"mqtt://127.0.0.1:{server.getsockname()[1]}", "age", start=False).start(
            ready=False
        )
        with contextlib.ExitStack() as lines:
            for answer in (
                b"\x20\x03\x00\x00\x00\x32\x01\xff",
                b"\x20\x01\x00",
                b"\xf0\xff\xff\xff\xff\xff",
                b"",
            ):
                line = lines.enter_context(server.accept()[0])
                assert line.recv(1) == b"\x10"
                line.sendall(answer)
    assert agent.process.poll() is None


def certificate(folder, name, *more):
    files = [
        "-keyout",
        folder / f"{name}.key",
        "-out",
        folder / f"{name}.pem",
        "-subj",
        f"/CN={name}",
    ]
    options = [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-days",
        "2",
    ]
    subprocess.run([program("openssl"), *options, *files, *more], check=True, capture_output=True)


@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
def test_tls_client_certificates_passwords_and_websockets(brokers, agents, tmp_path, scheme):
    certificate(tmp_path, "ca")
    for name in ("server", "client"):
        certificate(
            tmp_path,
            name,
            "-CA",
            tmp_path / "ca.pem",
            "-CAkey",
            tmp_path / "ca.key",
            "-addext",
            "subjectAltName=IP:127.0.0.1",
        )
    passwords, port = tmp_path / "passwords", free_port()
    subprocess.run(
        [program("mosquitto_passwd"), "-b", "-c", passwords, "gateway", "s3cret"], check=True
    )
    (tmp_path / "secret").write_text("s3cret\n")
    broker = brokers(
        f"password_file {passwords}",
        f"listener {port} 127.0.0.1",
        "socket_domain ipv4",
        f"protocol {'websockets' if scheme == 'wss' else 'mqtt'}",
        *(
            f"{key} {tmp_path / file}"
            for key, file in {
                "cafile": "ca.pem",
                "certfile": "server.pem",
                "keyfile": "server.key",
            }.items()
        ),
        "require_certificate true",
        anonymous=False,
    )
    tls = {
        "ca_file": tmp_path / "ca.pem",
        "cert_file": tmp_path / "client.pem",
        "key_file": tmp_path / "client.key",
    }
    login = {"username": "gateway", "password_file": tmp_path / "secret", "tls": tls}
    agent, client = (
        agents(f"{scheme}://127.0.0.1:{port}", "age", mqtt=login),
        broker.client("wearline/#", login=("gateway", "s3cret")),
    )
    client.send(*messages(unseen(1)[:100]))
    until(lambda: [one["readings"] for one in client.estimates().values()] == [100])

    agent.settings["mqtt"]["url"] = f"{scheme}://localhost:{port}"
    agent.reload()
    agent.says("Hostname mismatch")
    agent.settings["mqtt"] = {"url": f"mqtt://gateway:s3cret-not@127.0.0.1:{broker.port}"}
    agent.reload()
    agent.says("Not authorized")
    assert not any(
        "s3cret" in text
        for text in (agent.log(), agent.get("/metrics")[1], agent.get("/api/assets")[1])
    )
