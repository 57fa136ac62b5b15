"""All that users' scripts, configs and dashboards may name, as one fact a line.

`python -m tests.release.surface` adds this tree's facts to `surface.json`. It removes none.
"""

import argparse
import inspect
import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import wearline
import wearline_trainer
from tests.release import watching
from tests.release.pumps import BUNDLES, FIXTURES, event, fleet, life, messages, shifted, sparkplug
from tests.release.site import Site
from tests.support.commands import wearline as command_output
from tests.support.waiting import until
from wearline.cli.parser import build_parser

LISTED = Path(__file__).with_name("surface.json")
_TOKEN = "a-token-for-these-tests"
_ROUTES = (
    *("/", "/healthz", "/readyz", "/metrics", "/api/fleets", "/api/assets"),
    *("/api/assets/wall/worn", "/api/assets/wall/worn/detail", "/api/assets/wall/nobody"),
)
_WATCHED_ROUTES = (
    *("/api/status", "/api/fleets", "/api/assets", "/api/alerts", "/api/facts"),
    *("/api/plan?within=4d", "/api/plan?within=4d&fleet=planned", "/api/plan?within=soon"),
    *("/api/assets/bearings/stays/spectrum", "/api/assets/rules/stays/what-if?speed=1"),
    "/api/assets/planned/worn/what-if?load=80&until=2199-01-01",
    "/api/assets/planned/worn/what-if?load=8000",
)
_JSON_TYPES = {
    bool: "flag",
    int: "number",
    float: "number",
    str: "text",
    list: "list",
    dict: "object",
}


def commands(_folder):
    return set(_flags(build_parser(), "wearline"))


def _flags(parser, command):
    yield command
    # A flag that one may leave out stays so, while one that was required may become optional.
    required = [one for one in parser._actions if one.required and one.option_strings]
    positionals = [one for one in parser._actions if not one.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, own in action.choices.items():
                yield from _flags(own, f"{command} {name}")
            continue
        for flag in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
            start = f"{command} {flag}"
            yield f"{start}: takes {1 if action.nargs is None else action.nargs}"
            if action.nargs == "*":  # which takes all that "+" does
                yield f"{start}: takes +"
            if action.option_strings and action not in required:
                yield f"{start}: is optional"
            if isinstance(action, argparse._AppendAction):
                yield f"{start}: may be repeated"
            if action.default not in (None, [], argparse.SUPPRESS):
                yield f"{start}: defaults to {action.default!r}"
            yield from (f"{start}: may be {choice}" for choice in action.choices or ())


def _signature(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"{name}: argument {place + 1} is {one.name}"
        if one.kind != one.POSITIONAL_ONLY:
            yield f"{name}: takes {'any keyword' if one.kind == one.VAR_KEYWORD else one.name}"
        if one.default is not one.empty:
            yield f"{name}: {one.name} defaults to {one.default!r}"


def python_api(_folder):
    """The names in `__all__`, and what the example in docs/reference/history.md uses of them."""
    found = set()
    for package in (wearline, wearline_trainer):
        for name in package.__all__:
            thing, full = getattr(package, name), f"{package.__name__}.{name}"
            found.add(full)
            if isinstance(thing, type) and issubclass(thing, Exception):
                found |= {f"{full}: is a {base.__name__}" for base in thing.__mro__[1:-1]}
            elif callable(thing):
                found |= set(_signature(full, thing))
    bundle = wearline.load_bundle(str(FIXTURES / BUNDLES["hmm"]))
    monitor, rows = wearline.Monitor(bundle), life(3)
    table = np.array([[row[name] for name in ("cycle", *bundle.schema.columns)] for row in rows])
    alerts = monitor.feed(wearline.Readings(["p"] * len(rows), table[:, 0], table[:, 1:])).alerts
    return {
        *found,
        *_signature("Monitor.feed", monitor.feed),
        *_signature("Monitor.estimates", monitor.estimates),
        *_fields("Monitor.feed().alerts", alerts),
        *_fields("Monitor.estimates()", monitor.estimates()),
        f"Bundle.schema.columns: {bundle.schema.columns}",
        f"Bundle.to_bytes(): {type(bundle.to_bytes()).__name__}",
        *_trainer_calls(),
    }


def _trainer_calls():
    frame = pd.DataFrame(
        [{"asset": f"pump-{number}"} | row for number in range(1, 9) for row in life(number)]
    )
    seen, unseen = frame[frame["asset"] < "pump-7"], frame[frame["asset"] >= "pump-7"]
    bundle = wearline_trainer.train(seen, model="age", conditions="load")
    yield f"train().to_bytes(): {type(bundle.to_bytes()).__name__}"
    for last in (False, True):
        table = wearline_trainer.predict(bundle, unseen, last=last)
        for name in table:
            kind = "numbers" if pd.api.types.is_numeric_dtype(table[name]) else "text"
            yield f"predict(last={last}): has the column {name}, of {kind}"
    yield from _fields(
        "evaluate()", json.loads(json.dumps(wearline_trainer.evaluate(bundle, unseen)))
    )


def _fields(name, content):
    if content is not None:
        yield f"{name}: {_JSON_TYPES[type(content)]}"
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _fields(f"{name} .{key}", value)
    for value in content if isinstance(content, list) else ():
        yield from _fields(f"{name} []", value)


def live(folder):
    """Topics, payloads, metrics and routes, from a run that brings out each of them."""
    plans = {"costs": {"planned": 1, "failure": 10}, "horizons": [10]}
    fleets = [
        fleet("usage", "usage", "hmm", **plans),
        fleet("wall", "wall", **plans),
        fleet("edge", "edge", "hmm", topic="spBv1.0/plant/+/+/{asset}"),
    ]
    short = life(3)
    stories = {
        "worn": shifted(life(5)[-40:], 40 - len(life(5))),
        "failed": [*short, event("failed", at=len(short))],
        "retired": [*short[:5], event("retired", at=5)],
    }
    publish = {"home_assistant": True, "sparkplug": {"group": "office", "node": "wearline"}}
    with Site(folder, fleets, mqtt={"client_id": "gateway"}, publish=publish) as site:
        host = site.sparkplug_host
        site.agent.start()
        until(lambda: host.heard, "the edge node's birth")
        site.send(messages("usage", ["usage"], stories) + messages("wall", ["wall"], stories))
        site.send(
            [
                ("spBv1.0/plant/NBIRTH/node", sparkplug(0, bdSeq=1)),
                ("spBv1.0/plant/DBIRTH/node/p1", sparkplug(5, **short[0])),
            ]
        )
        site.settle()
        until(lambda: any("/NCMD/" in one.topic for one in host.heard), "a rebirth request")
        found = {*_metrics(site), *_routes(site)}
        site.agent.stop()
        until(lambda: any("/NDEATH/" in one.topic for one in host.heard), "the edge node's death")
        until(lambda: site.newest("wearline/agent/")["wearline/agent/gateway"]["state"] != "online")
        # Retained messages come as one subscribes, so before any that is sent afterwards.
        late = site.broker.client("#")
        late.send(("fence", 0))
        until(lambda: any(one.topic == "fence" for one in late.heard), "the broker")
        found |= {f"topic {_pattern(one.topic)}: is retained" for one in late.heard if one.retain}
        # Whether a device has data after its birth, or lives to be retired, is down to batches.
        timed = ("/DDATA/", "/DDEATH/", "retired")
        found |= {
            f"topic {one.topic}" for one in host.heard if not any(map(one.topic.count, timed))
        }
        found |= set(_payloads(site.client.heard))
    return {line for line in found if "marker" not in line}


def _payloads(heard):
    for one in heard:
        if one.payload and one.topic != "fence":
            name, payload = f"topic {_pattern(one.topic)}", json.loads(one.payload)
            yield from (f"{name}: QoS {one.qos}", *_fields(name, payload))
            if "state" in payload:
                yield f"{name} .state: may be {payload['state']}"


def watched(folder):
    """The same for fleets that watch for faults, and for acting, planning and notifying."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "token").write_text(_TOKEN)
    (folder / "assets.csv").write_text("asset,maker\nworn,Alpha\n")
    history = folder / "history.csv"
    command_output("simulate", "-o", history, "--assets", 24, "--clock", "wall")
    # Each pump keeps to one load, so that the bundle can answer a what-if.
    frame = pd.read_csv(history)
    length = frame.groupby("asset")["load"].transform("size")
    bundle = wearline_trainer.train(
        frame.assign(load=(12_000 / length).round()), model="age", conditions="load"
    )
    (folder / "planned.bundle").write_bytes(bundle.to_bytes())
    costs = {"planned": 1, "failure": 10, "lead_time": "3h"}
    keys = {"bundle": str(folder / "planned.bundle"), "assets": "assets.csv", "horizons": ["2d"]}
    planned = watching.on_topics({"wall": {"planned": keys | {"costs": costs}}})
    with watching.open_site(folder, http_token_file="token") as site:
        site.configure([*watching.on_topics(watching.lines()), *planned])
        site.agent.start()
        site.send(watching.share(0, 50) + messages("wall", ["planned"], {"worn": life(1)}))
        found = set(_acting(site))
        served = site.settle()
        found |= {*_metrics(site), *_routes(site, _WATCHED_ROUTES), *_of_each_fleet(site, served)}
        # Which fields of an earlier estimate were published depends on where batches end.
        newest = {one.topic: one for one in site.client.heard}
        alerts = [one for one in site.client.heard if "/alert/" in one.topic]
        found |= set(_payloads([*newest.values(), *alerts]))
        site.notified()
        for _, headers, alert in site.hooks["all"].requests:
            found |= {f"webhook: {headers['Content-Type']}", *_fields("webhook", alert)}
        config = ("-c", site.agent.config, "--within", "4d")
        found |= set(_fields("plan --json", json.loads(command_output("plan", *config, "--json"))))
        tables = {
            "plan --csv": command_output("plan", *config, "--csv"),
            "route /api/plan.csv": site.agent.get("/api/plan.csv?within=4d")[1],
        }
        for name, text in tables.items():
            found |= {f"{name}: has the column {one}" for one in text.splitlines()[0].split(",")}
    return {line for line in found if "marker" not in line}


def _acting(site):
    """Each kind of event, by HTTP for one fleet and by MQTT for another."""
    who = {"by": "Ana", "note": "Seen"}
    events = [
        ("stays", event("acknowledged", rule="anomaly", id="seen", **who)),
        ("stays", event("shelved", rule="anomaly", id="shelf", **who) | {"for": "7d"}),
        ("healthy", event("serviced", id="service", **who)),
        ("healthy", event("withdrawn", of="service", id="mistake", **who)),
        ("passes", event("failed", id="failure", **who)),
        ("glitches", event("replaced", id="repair", **who)),
        ("glitches", event("replaced", id="repair", **who)),
        ("new", event("installed", id="new", age=5, **who)),
        ("young", event("retired", id="gone", **who)),
    ]
    refused = [
        ("healthy", event("acknowledged", rule="anomaly"), _TOKEN),
        ("healthy", event("painted"), _TOKEN),
        ("nobody", event("replaced"), _TOKEN),
        ("healthy", event("replaced"), "wrong"),
    ]
    for asset, content, token in [*((*one, _TOKEN) for one in events), *refused]:
        status, text = site.agent.post(f"/api/events/learn/{asset}", content, token)
        name, answer = f"route POST /api/events/learn/{asset} {content['event']}", json.loads(text)
        yield from (f"{name}: {status} {answer.get('result', 'refused')}", *_fields(name, answer))
    site.send([(f"wearline/event/trained/{asset}", content) for asset, content in events])
    for asset in ("stays", "healthy", "passes", "glitches"):
        for name in ("learn", "trained"):
            for entry in site.get("assets", name, asset, "detail")["timeline"]:
                if entry.get("by"):
                    yield f"timeline of {name}/{asset}: has the event {entry['id']}"


def _of_each_fleet(site, served):
    for name, asset in served:
        yield from _fields(f"detail of {name}", site.get("assets", name, asset, "detail"))
    for name in site.names:
        for metrics in site.devices(name).values():
            yield from (f"Sparkplug {name} {key}: type {own[0]}" for key, own in metrics.items())
    for family in site.metrics():
        for one in family.samples:
            if "fleet" in one.labels:
                yield f"metric {one.name}: is given for {one.labels['fleet']}"
    for topic, config in site.newest("homeassistant/").items():
        if config:
            yield f"topic {_pattern(topic)}: is given for {config['device']['model']}"
    for alert in site.client.alerts():
        if alert["rule"] in ("anomaly", "wearline-anomaly", "bearing", "hot"):
            yield f"alert {alert['rule']}: is a {alert['level']} in {alert['fleet']}"


def _pattern(topic):
    topic = re.sub(r"^(wearline/(rul|alert)/[\w-]+)/[^/]+$", r"\1/<asset>", topic)
    return re.sub(r"/[0-9a-f]{16}_", "/<device>_", topic)


def _metrics(site):
    for family in site.metrics():
        for name, labels, *_ in family.samples:
            yield f"metric {name}: {family.type}"
            for label, value in labels.items():
                yield f"metric {name}: has the label {label}"
                if label in ("result", "state", "stat", "kind", "le"):
                    yield f"metric {name}: {label} may be {value}"


def _routes(site, routes=_ROUTES):
    for route in routes:
        status, text = site.agent.get(route)
        yield f"route {route}: {status}"
        if route.startswith("/api/"):
            yield from _fields(f"route {route}", json.loads(text))


PARTS = {"commands": commands, "python": python_api, "live": live, "watched": watched}


def main():
    listed = json.loads(LISTED.read_text())
    for part, find in PARTS.items():
        with tempfile.TemporaryDirectory() as folder:
            listed[part] = sorted({*listed.get(part, ()), *find(Path(folder))})
    LISTED.write_text(json.dumps(listed, indent=1) + "\n")


if __name__ == "__main__":
    main()
