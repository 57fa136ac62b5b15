"""Whatever the release let a user name is still there. More may be added."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.release.pumps import FIXTURES
from tests.release.surface import LISTED, PARTS
from tests.support.commands import wearline
from tests.support.needs import program

_FORMATS = "auto msgpack tasmota value telegraf influx thingsboard kepware senml opcua"
# Other ways to write a key of `every_key.yaml`.
_VARIANTS = {
    "password_file: password.txt": ["password: word"],
    "url: mqtts": ["url: wss"],
    "version: 3.1.1": ["version: 5", "version: auto"],
    "http: 127.0.0.1:10883": ["http: off"],
    "log_level: debug": [f"log_level: {name}" for name in ("info", "warning", "error")],
    "home_assistant: {prefix: homeassistant}": ["home_assistant: true"],
    "stage: last": ["stage: 2"],
    "bearing: 6205": ['geometry: "9,7.94,39.04,0"', "bearing: ZA-2115", "spectrum: 0.5"],
    "rpm: speed": ["rpm: 1750"],
    "encoding: int16": [f"encoding: {name}" for name in ("int32", "float32", "float64")],
    "unit: g": [f"unit: {name}" for name in ("m/s2", "mm/s2", "mm/s")],
    "name: bearings": ["name: bearings\n    format: raw"],
    "step: 10": [f"format: {name}" for name in _FORMATS.split()],
    "$share/agents/plant/{asset}/telemetry\n    format: json": [
        "spBv1.0/plant/+/+/{asset}\n    format: sparkplug"
    ],
}


@pytest.mark.parametrize("part", PARTS)
def test_nothing_is_lost(part, tmp_path):
    recorded = json.loads(LISTED.read_text())[part]
    lost = sorted(set(recorded) - PARTS[part](tmp_path))
    assert not lost, "\n".join(["No longer true:", *lost])


def test_every_config_key(tmp_path, monkeypatch):
    monkeypatch.setenv("FIXTURES", str(FIXTURES))
    (tmp_path / "password.txt").write_text("word\n")
    (tmp_path / "token.txt").write_text("a-token-for-these-tests\n")
    (tmp_path / "assets.csv").write_text("asset,model\npump-1,Alpha\n")
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
    subprocess.run(
        [program("openssl"), *request.split()], cwd=tmp_path, check=True, capture_output=True
    )
    whole = Path(__file__).with_name("every_key.yaml").read_text()
    assert all(whole.count(old) == 1 for old in _VARIANTS)
    variants = [whole.replace(old, new) for old, others in _VARIANTS.items() for new in others]
    for text in (whole, *variants):
        (tmp_path / "agent.yaml").write_text(text)
        wearline("check", "-c", tmp_path / "agent.yaml")
