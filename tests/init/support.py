"""What a written config makes of messages, by the agent's own intake."""

import json
import math
import shlex

from wearline.config import load_config
from wearline.drafting import writing
from wearline.drafting.access import access_to
from wearline.drafting.heard import Wishes, draft_fleets
from wearline.drafting.survey import Survey
from wearline.ingest.documents import Refusal
from wearline.ingest.waveforms.newest import NewestBursts
from wearline.mqtt.fleet_input import FleetInput
from wearline.telemetry.counters import Counters

NOW = 1.8e9


def as_bytes(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


def init_from(messages, folder, retained=False, **wishes):
    """The config that listening to these messages gives, and what is printed, in one line."""
    survey, path, access = Survey(), folder / "agent.yaml", access_to("mqtt://127.0.0.1")
    for topic, payload in messages:
        survey.hear(topic, as_bytes(payload), retained)
    drafts, notes = draft_fleets(survey, Wishes(**wishes))
    writing.create(path, writing.config_text(access, drafts))
    printed = " ".join([*writing.report(path, access, drafts), *notes])
    return load_config(path), " ".join(printed.split())


def taken(config, messages, place=0):
    """Each value that a fleet takes, by its asset, time and column. They arrive at NOW."""
    fleet = config.fleets[place]
    inlet = FleetInput(fleet, config, Counters(), NewestBursts())
    for number, (topic, payload) in enumerate(messages):
        try:
            if found := inlet.match(topic):
                inlet.add(number, topic, as_bytes(payload), found, NOW)
        except Refusal:
            continue
    columns = fleet.settings.bundle.schema.columns
    return {
        (asset, float(time), name): value
        for asset, time, row in zip(*inlet.take()[0], strict=True)
        for name, value in zip(columns, row.tolist(), strict=True)
        if not math.isnan(value)
    }


def schema_of(config, place=0):
    return config.fleets[place].settings.bundle.schema


def commands(printed):
    """The words of each printed command after `wearline`, as a shell would split them."""
    lines = (line for line in printed.splitlines() if line.startswith("  wearline "))
    return {words[1]: words[1:] for words in map(shlex.split, lines)}
