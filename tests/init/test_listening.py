"""`init --listen` on a real broker."""

import subprocess
import sys

from tests.init.support import commands, taken
from tests.support.broker import Strict
from tests.support.commands import attempt, refusal
from tests.support.waiting import until
from wearline.config import load_config

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8
# A gateway has none of the trainer's extras.
ON_A_GATEWAY = (
    "import sys; sys.modules.update(pandas=None, scipy=None, wearline_trainer=None);"
    "from wearline.cli import main; sys.exit(main())"
)


def test_it_only_listens_and_needs_no_trainer(broker, tmp_path):
    relay, devices, path = Strict(broker.port), broker.client(), tmp_path / "agent.yaml"
    sent = [(f"plant/p{k}/telemetry", {"ts": 1.7e9, "vib": k + 0.5, "rpm": 900}) for k in (1, 2)]
    devices.send(sent[0], ("wearline/rul/f/a", {"rul": 5.5}), retain=True)
    url = relay.url.replace("//", "//ann:hunter2@")
    words = ["init", "--broker", url, "--listen", "2", "-o", path]
    with subprocess.Popen(
        [sys.executable, "-c", ON_A_GATEWAY, *words], stdout=subprocess.PIPE, text=True
    ) as process:
        until(lambda: devices.send(sent[1]) or process.poll() is not None, "init to end")
        printed = process.stdout.read()
    assert process.returncode == 0 and "hunter2" not in printed + path.read_text()
    assert "Heard: p1, p2." in printed and commands(printed)["run"] == ["run", "-c", str(path)]
    config = load_config(path)
    assert len(config.fleets) == 1 and taken(config, sent)["p2", 1.7e9, "vib"] == 2.5
    ((_, connect),) = relay.of_kind(CONNECT)
    flags = connect[connect.index(b"MQTT") + 5]
    assert (flags & 0x02, flags & 0x04) == (2, 0), "a clean session, and no will"
    assert b"hunter2" in connect and relay.of_kind(SUBSCRIBE) and not relay.of_kind(PUBLISH)


def test_silence_writes_nothing(broker, tmp_path):
    ran = attempt("init", "--broker", broker.url, "--listen", "0.1", "-o", tmp_path / "a.yaml")
    assert ran.status == 2 and "no readings were heard" in ran.err
    assert not (tmp_path / "a.yaml").exists()
    assert "shared group" in refusal("init", "--broker", broker.url, "--topic", "$share/g/#")
