"""The agent accepts every YAML example in the manual, and the manual names every key of a fleet."""

import re
import shutil

import pytest
import yaml

from tests.support.needs import ROOT
from wearline.config import load_config
from wearline.config.fleets import KEYS

EXAMPLES = [
    pytest.param(example, id=page.stem)
    for page in sorted((ROOT / "docs").rglob("*.md"))
    for example in re.findall(r"(?ms)^```yaml\n(.*?)^```$", page.read_text())
]


def completed(example):
    """An example's indent says whether it shows top-level keys, a fleet's keys or a rule."""
    shown = yaml.safe_load(example)
    fleet = {"bundle": "pumps.bundle", "topic": "plant/{asset}/telemetry"}
    config = {"mqtt": {"url": "mqtt://localhost"}, "fleets": [fleet]}
    if isinstance(shown, list):
        fleet["alerts"] = shown
    else:
        (fleet if example.startswith(" ") else config).update(shown)
    return config


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_example_is_a_valid_config(example, tmp_path, monkeypatch):
    monkeypatch.setenv("MAIL_URL", "mailto://localhost?to=planners@plant.example")
    shutil.copy(ROOT / "tests/fixtures/format-1/site/wall.bundle", tmp_path / "pumps.bundle")
    (tmp_path / "mqtt-password").write_text("secret")
    (tmp_path / "agent.yaml").write_text(yaml.safe_dump(completed(example)))
    assert load_config(tmp_path / "agent.yaml").fleets


def test_the_reference_names_every_key_of_a_fleet():
    reference = (ROOT / "docs/reference/configuration.md").read_text()
    assert [key for key in KEYS if f"`{key}`" not in reference] == []
