"""A varied run of the agent, and of the commands that read files.

Each asset has one kind of trouble and is named for it, so a difference says where to look.
"""

import csv
import json
import random

import msgpack

from tests.release.pumps import (
    BUNDLES,
    FIXTURES,
    MODELS,
    SENSORS,
    changed,
    event,
    fleet,
    life,
    messages,
    moment,
    on_wall_clock,
    shifted,
    sparkplug,
    with_stop,
)
from tests.release.site import Site, columns
from tests.support.commands import wearline

_PLANS = {"costs": {"planned": 1, "failure": 10, "lead_time": 2}, "horizons": [10, 50]}
_RULES = [
    {"name": "order-parts", "level": "warning", "replace_within": 15},
    {"name": "early", "level": "warning", "within": 110, "probability": 0.6, "steps": 4},
]
_OTHER_RULES = [
    {"name": "order-parts", "level": "critical", "replace_within": 8},
    {"name": "stop", "level": "critical", "within": 12, "probability": 0.3, "steps": 2},
]
# The count of gaps is left out, because it depends on which late readings share a batch.
_COUNTERS = ("messages", "readings", "alerts", "events", "reloads", "sparkplug_troubles")
_USAGE, _WALL = (*MODELS, "reloaded"), ("wall", "limit")
# These lives are run again at the end of whichever batch holds the reading that changes their past,
# which moves an alert or a chart's points. One message for each part fixes where that batch ends.
_IN_ONE_MESSAGE = {"usage": ["time-withdrawn"], "wall": ["time-withdrawn", "reordered"]}


def fleets(reloaded):
    """The reload gives one fleet another bundle, with a sensor more, and two other rules."""
    rules = _OTHER_RULES if reloaded else _RULES
    limit = {"threshold": "vibration >= 1.3"}
    return [
        *(fleet(name, "usage") for name in MODELS),
        fleet("reloaded", "usage", "precise" if reloaded else "hmm", alerts=rules, **_PLANS),
        fleet("wall", "wall", alerts=rules, **_PLANS),
        fleet("limit", "wall", running="load>0", life="6d" if reloaded else "8d", **limit),
        fleet(
            "quiet", "quiet", time_column="cycle", stale_after="1d" if reloaded else 0.2, **limit
        ),
        fleet("formats", "formats", "wall", topic="plant/formats/{asset}", timezone="Europe/Oslo"),
        fleet("values", "values", "hmm", topic="plant/values/{asset}/{sensor}"),
        fleet(
            "renamed",
            "renamed",
            "hmm",
            topic="plant/renamed",
            asset_field="tag",
            rename={"MOTOR.Amps": "current"},
            scale={"temperature": 0.1},
            offset={"temperature": -273.15},
        ),
        fleet("edge", "edge", "hmm", topic="spBv1.0/plant/+/+/{asset}", request_rebirth=False),
    ]


def shuffled(rows, reach, seed):
    chance = random.Random(seed)  # only `random()` is promised to stay the same
    places = [k + reach * chance.random() for k in range(len(rows))]
    return [rows[k] for k in sorted(range(len(rows)), key=places.__getitem__)]


def _split(row):
    return [
        {name: row[name] for name in ("cycle", "load", *some)}
        for some in (SENSORS[:2], SENSORS[2:])
    ]


def stories():
    one, two, short, four, five, six, seven, eight = map(life, range(1, 9))
    end = len(short)
    failed = event("failed", id="WO-1", at=end)
    dead = changed(changed(six, 20, 60, temperature=None), 70, 76, **dict.fromkeys(SENSORS))
    return {
        "plain": one,
        "duplicates": [row for k, row in enumerate(four) for _ in range(1 + (k % 3 == 0))],
        "replayed": [*six[:80], *six[:50], *six[80:]],
        "reordered": shuffled(seven, 9, seed=1),
        "late": [*four[:10], *four[13:70], *four[10:13], *four[70:]],
        "gaps": [*two[:30], *two[42:90:3], *two[120:]],
        "split": [half for row in short for half in _split(row)],
        "one-wrong-time": [*four[:40], *shifted(four[40:41], 9000), *four[41:]],
        "time-withdrawn": [*six[:20], *shifted(six[20:21], 75), *six[21:]],
        "leap": [*short[:50], *shifted(short[50:], 400)],
        "restarted-counter": [*eight[:80], *shifted(eight[80:], -80)],
        "missing-sensors": dead,
        "stuck-sensor": changed(seven, 30, 100, vibration=0.7),
        "spikes": changed(changed(four, 25, 26, vibration=4.0), 50, 53, temperature=-9999),
        "unfamiliar": changed(changed(eight, 40, 55, pressure=9.5), 90, 97, load=300),
        "found-worn": shifted(five[-40:], 40 - len(five)),
        "failed": [*short, failed, event("replaced", at=end), *shifted(four[:40], end), failed],
        "meter-reset": [*four[:85], event("replaced", id="WO-2", at=85), *six[:45]],
        "event-comes-late": [
            *short[:70],
            *shifted(two[:6], 70),
            event("replaced", at=70),
            *shifted(two[6:40], 70),
        ],
        "used-part": [event("installed", id="WO-3", age=60, at=0), *shifted(six[60:], -60)],
        "dated-later": [*shifted(four[:30], 20), event("installed", at=5), *shifted(four[30:], 20)],
        "retired": [*short[:75], event("retired", id="WO-4", at=75)],
        "back-again": [*four[:30], event("retired", at=30), *shifted(short[:40], 50)],
    }


def _formats():
    """The same readings in each shape that `format: auto` tells apart."""
    found = []
    for row in life(3)[:12]:
        values = {name: row[name] for name in ("load", *SENSORS)}
        seconds, text = int(moment(row["cycle"]).timestamp()), on_wall_clock(row)["time"]
        fields = ",".join(f"{name}={value}" for name, value in values.items())
        tags = [
            {"id": f"C.D.{n}", "v": v, "q": True, "t": seconds * 1000} for n, v in values.items()
        ]
        shapes = {
            "msgpack": msgpack.packb({"ts": seconds} | values),
            "array": [{"timestamp": seconds * 1000} | values],
            "tasmota": {"Time": text.removesuffix("Z")} | values,
            "telegraf": {"name": "pump", "tags": {}, "fields": values, "timestamp": seconds},
            "influx": f"pump,site=north {fields} {seconds * 10**9}",
            "thingsboard": {"ts": seconds * 1000, "values": values},
            "kepware": {"timestamp": seconds * 1000, "values": tags},
            "senml": [{"bt": seconds, "n": name, "v": value} for name, value in values.items()],
            "opcua": {
                "MessageType": "ua-data",
                "Messages": [{"Timestamp": text, "Payload": values}],
            },
            "mended": str({"time": text} | values | {"pressure": "5,2"})[:-1] + ",}",
            "50% næste": {"time": text} | values,
        }
        found += [(f"plant/formats/{asset}", payload) for asset, payload in shapes.items()]
        found += [(f"plant/values/p1/{name}", str(row[name])) for name in ("cycle", *values)]
        tenths_of_kelvin = round(10 * (row["temperature"] + 273.15))
        live = {
            "tag": "p/1",
            "temperature": tenths_of_kelvin,
            "MOTOR": {"Amps": row.pop("current")},
        }
        found.append(("plant/renamed", row | live))
    return [
        *found,
        ("plant/formats/array", b"\xff\xfe not a reading"),
        ("plant/formats/array", {"time": "soon", "vibration": 1}),
        ("plant/formats/array", {"colour": "red"}),
        ("plant/formats/array", {"note": "x" * 5000}),
        ("wearline/event/formats/array", {"event": "painted"}),
        ("wearline/event/values/p1", event("replaced", id="WO-5")),
    ]


def _edge_node():
    """Its births, its data with one message lost, and its death."""
    first, *rest = life(3)[:12]
    return [
        ("spBv1.0/plant/NBIRTH/node", sparkplug(0, bdSeq=7)),
        ("spBv1.0/plant/DBIRTH/node/p1", sparkplug(1, **first)),
        *(
            ("spBv1.0/plant/DDATA/node/p1", sparkplug(seq, **row))
            for seq, row in enumerate(rest, 2)
            if seq != 10
        ),
        ("spBv1.0/plant/NDEATH/node", sparkplug(0, bdSeq=7)),
    ]


def part_of(stories, start, stop):
    """From and to these shares of each story, in per cent."""
    return {
        asset: story[len(story) * start // 100 : len(story) * stop // 100]
        for asset, story in stories.items()
    }


def _share(start, stop):
    """This part of every story, in per cent."""
    usage = stories()
    wall = usage | {
        "idle": with_stop(with_stop(life(6), 20, 25), 105, 12),
        "getting-better": [row | {"vibration": 0.9 - row["cycle"] / 400} for row in life(1)[:100]],
    }
    found = []
    for line, names, whole in (("usage", _USAGE, usage), ("wall", _WALL, wall)):
        part = part_of(whole, start, stop)
        for asset in _IN_ONE_MESSAGE[line]:
            singly = messages(line, names, {asset: part.pop(asset)})
            found.append((singly[0][0], [reading for _, reading in singly]))
        found += messages(line, names, part)
    return found


def counters(site, *more):
    wanted = {f"wearline_{name}_total" for name in (*_COUNTERS, *more)}
    found = {
        " ".join([one.name, *one.labels.values()]): float(one.value)
        for family in site.metrics()
        for one in family.samples
        if one.name in wanted
    }
    # A message that must wait for its asset's revision counts as accepted, so which ones show as
    # duplicates depends on where batches end. The counts of readings are exact.
    taken = [found.pop(f"wearline_messages_total {one}") for one in ("accepted", "duplicate")]
    return found | {"wearline_messages_total accepted or duplicate": sum(taken)}


def discovery(site):
    found = site.newest("homeassistant/")
    for config in filter(None, found.values()):
        del config["origin"]["sw_version"]
    return found


def run_agent(folder, every=12):
    """`every` thins the curves of each asset's detail, which would fill the recording."""
    settings = {
        "mqtt": {"client_id": "recorded"},
        "publish": {"home_assistant": True},
        "limits": {"max_payload": 4096},
        "log_level": "warning",
    }
    found = {}
    with Site(folder, fleets(reloaded=False), **settings) as site:
        site.agent.start()
        # In one message, so that it cannot go stale half-way.
        site.send([*_share(0, 45), *_formats(), *_edge_node(), ("plant/quiet/p1", life(4)[:20])])
        site.goes_stale("quiet", "p1")
        found["1 first part"] = site.look()

        site.configure(fleets(reloaded=True))
        site.agent.reload()
        found["2 reloaded"] = site.look()
        site.send([*_share(45, 75), ("plant/quiet/p1", life(4)[20])])
        found["3 second part"] = site.look()
        found["counters"] = counters(site)

        site.agent.stop()
        site.agent.start()
        found["4 restarted"] = site.look()
        site.send(_share(75, 100))
        found["5 last part"] = site.look(every=every)
        found["home assistant"] = discovery(site)
        site.agent.stop()
        found["history"] = site.histories()
        found["check"] = site.check()
    return found


def write(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def _files(folder, wall):
    """Whole lives; readings with troubles; and a log of their events."""

    def table(name, assets):
        rows = [{"asset": asset} | row for asset, own in assets.items() for row in own]
        return write(folder / name, [on_wall_clock(row) if wall else row for row in rows])

    told, second = stories(), shifted(life(4)[:30], len(life(3)))
    troubled = {name: told[name] for name in ("gaps", "missing-sensors", "found-worn")}
    troubled["two-lives"] = [*life(3), *second]
    if wall:
        troubled["idle"] = with_stop(life(3), 20, 15)
    return (
        table("lives.csv", {f"pump-{number}": life(number) for number in (3, 4, 6, 7)}),
        table("readings.csv", troubled),
        table("events.csv", {"two-lives": [{"cycle": len(life(3)), "event": "failed"}]}),
    )


def run_commands(folder, every=4):
    """By bundle. `every` thins the rows of all but the plain `predict`."""
    folder.mkdir(parents=True, exist_ok=True)
    found = {}
    for name, path in BUNDLES.items():
        bundle, (lives, readings, events) = FIXTURES / path, _files(folder, name == "wall")
        own = found[name] = {
            "inspect": {"lines": wearline("inspect", bundle).splitlines()},
            "inspect --json": json.loads(wearline("inspect", bundle, "--json")),
            "evaluate": json.loads(wearline("evaluate", bundle, lives, "--json")),
        }
        for label, flags, step in (
            ("predict", (), 1),
            ("predict --last", ("--last",), 1),
            ("predict --cap", ("--cap", 60), every),
            ("predict --events", ("--events", events), every),
            ("predict --last --cap --events", ("--last", "--cap", 60, "--events", events), 1),
        ):
            header, *rows = wearline("predict", bundle, readings, *flags).splitlines()
            own[label] = columns("\n".join([header, *rows[::step]])) | {"count": len(rows)}
    return found
