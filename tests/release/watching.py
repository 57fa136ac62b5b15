"""A run of the fleets that watch for faults: anomaly scores, plain rules, bearings and risk.

Each asset is named for its story. The agent reloads after 45 % of each story and restarts after
75 %, which for a fan is after 135 and 225 of its 300 readings.
"""

import json

from tests.release.machines import (
    BURST,
    DRIVE_BUNDLE,
    FAN_BUNDLE,
    FAN_SENSORS,
    bearing,
    dated,
    drive,
    fan,
    raised,
)
from tests.release.pumps import FIXTURES, changed, event, life, messages, on_wall_clock, shifted
from tests.release.scenario import counters, discovery, part_of, shuffled, write
from tests.release.site import Site, columns
from tests.support.commands import wearline

LEARN = {"learn": "60h", "step": "1h", "sensors": FAN_SENSORS, "conditions": ["speed"]}
HOT = {"name": "hot", "level": "critical", "when": "temp > 75 and speed > 0", "steps": 5}
ROUGH = {"name": "rough", "level": "warning", "when": "vib > 4 or not amps < 25"}
SHAKING = {"name": "shaking", "level": "warning", "when": "vib.rms > 1.5", "steps": 4}
WORN = {"name": "worn", "level": "warning", "when": "vibration > 1", "steps": 2}
_STOP = {"name": "stop", "level": "critical", "within": 15, "probability": 0.3}
_PLANS = {"costs": {"planned": 1, "failure": 10, "lead_time": 2}, "horizons": [10, 50]}


def on_topics(lines):
    """The config's list of fleets, from each line's fleets by name."""
    return [
        {"name": name, "topic": f"plant/{line}/{{asset}}", "stale_after": "52w"} | keys
        for line, fleets in lines.items()
        for name, keys in fleets.items()
    ]


def lines(reloaded=False):
    """The reload changes a sensitivity, a limit and some rules, and leaves the other fleets."""
    other_rules = [HOT | {"steps": 2}, {"name": "slow", "when": "speed < 1270", "steps": 2}]
    return {
        "fans": {
            "learn": LEARN | {"running": "speed>0"},
            "learn-limit": LEARN | {"threshold": "temp >= 90", "life": "30d", "running": "speed>0"},
            "learn-changed": LEARN
            | {"sensitivity": 0.5 if reloaded else 1, "alerts": [HOT, ROUGH][: 1 + reloaded]}
            | ({"threshold": "temp >= 95 or vib >= 6"} if reloaded else {}),
            "trained": {"bundle": FAN_BUNDLE, "alerts": [HOT]},
            "rules": {"alerts": [HOT, ROUGH]},
            "rules-changed": {"alerts": other_rules if reloaded else [HOT, ROUGH]},
        },
        "counted-fans": {
            # A rule of the user's takes the built-in alert's name, and the step is the default.
            "learn-counted": {"learn": 60, "time_column": "cycle", "sensors": FAN_SENSORS}
            | {"conditions": ["speed"], "alerts": [HOT | {"name": "anomaly"}]}
        },
        "pumps": {
            "anomaly": {"bundle": "format-2/anomaly.bundle"} | _PLANS,
            "hazard": {"bundle": "format-2/hazard.bundle"} | _PLANS,
            "hmm-rules": {"bundle": "format-2/hmm.bundle", "alerts": [_STOP, WORN]},
            "limits": {"threshold": "vibration >= 1.3 or temperature > 85", "time_column": "cycle"},
        },
        "drives": {"drives": {"bundle": DRIVE_BUNDLE}},
        "bearings": {
            "bearings": {"waveforms": {"vib": BURST}, "alerts": [SHAKING]},
            "bearings-learn": {"waveforms": {"vib": BURST}, "learn": "22h", "step": "1h"}
            | {"sensors": ["vib.rms", "vib.kurtosis"]},
        },
    }


def _halves(row):
    return [{name: row[name] for name in ("cycle", *some)} for some in (["speed"], FAN_SENSORS)]


def _fans():
    rows, other = fan(300), fan(300, seed=1)
    stays = raised(rows, (110, 300))
    seen = event("acknowledged", rule="anomaly", id="seen", by="Ana", note="Looking into it")
    shelved = event("shelved", rule="anomaly", id="shelf", by="Ana") | {"for": "7d"}
    ramp = [
        row | {"temp": round(row["temp"] + max(k - 90, 0) / 10, 3)} for k, row in enumerate(rows)
    ]
    return {
        "healthy": other,
        "passes": raised(rows, (80, 95)),
        "stays": stays,
        "ends-after-the-restart": raised(other, (110, 240), sensor="vib", by=1.5),
        "rising": raised(rows, (132, 160), (223, 250)),
        "clearing": raised(other, (100, 123), (190, 213)),
        "comes-back": raised(rows, (70, 80), (115, 125), (175, 185), (270, 280)),
        "glitches": raised(other, (90, 91), (134, 136), (200, 202)),
        "ramp": ramp,
        "young": raised(rows[:100], (85, 100)),
        "never-learns": other[:40],
        "dead-sensor": changed(raised(rows, (150, 180)), 100, 240, amps=None),
        "sensor-never-came": changed(raised(rows, (150, 180)), 0, 100, amps=None),
        "unfamiliar": changed(other, 125, 150, speed=4000.0),
        "stops": changed(changed(stays, 20, 35, speed=0.0), 215, 235, speed=0.0),
        "gaps": [*stays[:30], *stays[45:120], *stays[140:]],
        "split": [half for row in raised(rows[:160], (90, 125)) for half in _halves(row)],
        "reordered": shuffled(raised(rows, (110, 180)), 6, seed=2),
        "late": [*stays[:105], *stays[115:200], *stays[105:115], *stays[200:]],
        "replaced": [*stays[:170], event("replaced", id="WO-1", at=170), *other[170:]],
        "serviced": [*stays[:170], event("serviced", id="WO-2", at=170), *rows[170:]],
        "failed": [*stays[:200], event("failed", id="WO-3", at=200)],
        "retired": [*stays[:200], event("retired", id="WO-4", at=200)],
        "acknowledged": [*stays[:140], seen, *stays[140:]],
        "shelved": [*stays[:90], shelved, *stays[90:]],
    }


def stories():
    fans, short = _fans(), life(3)
    outer, inner = "outer_race", "inner_race"
    bearings = {
        "sound": bearing((60, None)),
        "stays": bearing((24, None), (36, outer)),
        "passes": bearing((8, None), (8, outer), (44, None)),
        "rising": bearing((25, None), (6, inner), (12, None), (17, outer)),
        "clearing": bearing((30, None), (11, inner), (19, None)),
    }
    return {
        "fans": dated(fans),
        "counted-fans": {name: fans[name] for name in ("healthy", "rising", "clearing", "young")},
        "pumps": {
            "plain": life(1),
            "two-lives": [*short, event("failed", id="WO-1", at=81), *shifted(life(4), 81)],
            "missing-sensor": changed(life(6), 40, 90, vibration=None),
            "jumps": changed(life(2), 60, 75, temperature=90.0),
        },
        "drives": dated({"sound": drive(40), "leaps": drive(40, 15), "leaps-late": drive(40, 29)}),
        "bearings": dated(bearings),
    }


def share(start, stop):
    """This part of every story, in per cent."""
    found = []
    for line, whole in stories().items():
        part = part_of(whole, start, stop)
        # A life is run again at the end of whichever batch changes its past, which moves an alert.
        # One message for each part fixes where that batch ends.
        if "reordered" in part:
            found.append((f"plant/{line}/reordered", part.pop("reordered")))
        found += messages(line, lines()[line], part)
    return found


def _look(site, **options):
    found = site.look(**options)
    for name, own in found.items():
        own["sparkplug"] = site.devices(name)
    alerts = sorted(site.get("alerts"), key=lambda one: (one["fleet"], one["asset"], one["rule"]))
    found["/api/alerts"] = site.without_arrivals(alerts)
    found["notified"] = site.notified()
    return found


def open_site(folder, **settings):
    """With every output that the agent has."""
    publish = {"home_assistant": True, "sparkplug": {"group": "office", "node": "wearline"}}
    targets = [{"name": "all"}, {"name": "some", "level": "critical", "fleets": ["rules"]}]
    return Site(
        folder,
        on_topics(lines()),
        targets=targets,
        mqtt={"client_id": "recorded"},
        publish=publish,
        log_level="warning",
        **settings,
    )


def run_agent(folder, every=12):
    """`every` thins the curves of each asset's detail, which would fill the recording."""
    found = {}
    with open_site(folder) as site:
        site.agent.start()
        site.send(share(0, 45))
        found["1 first part"] = _look(site, every=every)

        site.configure(on_topics(lines(reloaded=True)))
        site.agent.reload()
        found["2 reloaded"] = _look(site)
        site.send(share(45, 75))
        found["3 second part"] = _look(site)
        found["counters"] = counters(site, "bursts", "notifications")

        site.agent.stop()
        site.agent.start()
        found["4 restarted"] = _look(site)
        site.send(share(75, 100))
        found["5 last part"] = _look(site, every=every)
        found["home assistant"] = discovery(site)
        found["spectrum"] = site.get("assets", "bearings", "stays", "spectrum")
        site.agent.stop()
        found["history"] = site.histories()
        found["check"] = site.check()
    return found


def _table(path, stories):
    rows = [{"asset": asset} | row for asset, story in stories.items() for row in story]
    return write(path, [row for row in rows if "event" not in row])


def run_commands(folder, every=4):
    """By bundle. `every` thins the rows of all but the plain `predict`."""
    folder.mkdir(parents=True, exist_ok=True)
    told = stories()
    fans = {name: told["fans"][name] for name in ("healthy", "rising", "dead-sensor", "stops")}
    fans["replaced"] = told["fans"]["replaced"]
    fan_log = [on_wall_clock({"asset": "replaced", "cycle": 170, "event": "failed"})]
    pump_log = [{"asset": "two-lives", "cycle": 81, "event": "failed"}]
    drive_log = [on_wall_clock({"asset": "leaps", "cycle": 24 * 39, "event": "failed"})]
    cases = {
        "trained": (FAN_BUNDLE, fans, fan_log),
        "anomaly": ("format-2/anomaly.bundle", told["pumps"], pump_log),
        "hazard": ("format-2/hazard.bundle", told["pumps"], pump_log),
        "drives": (DRIVE_BUNDLE, told["drives"], drive_log),
    }
    found = {}
    for name, (path, assets, log) in cases.items():
        bundle, readings = FIXTURES / path, _table(folder / "readings.csv", assets)
        events = ("--events", write(folder / "events.csv", log))
        own = found[name] = {
            "inspect": {"lines": wearline("inspect", bundle).splitlines()},
            "inspect --json": json.loads(wearline("inspect", bundle, "--json")),
            "evaluate": {"lines": wearline("evaluate", bundle, readings, *events).splitlines()},
            "evaluate --json": json.loads(
                wearline("evaluate", bundle, readings, *events, "--json")
            ),
        }
        variants = {"": (), " --detail": ("--detail",), " --events": events}
        if name != "trained":
            variants[" --cap --horizons"] = ("--cap", 60, "--horizons", "10,50")
        if name in ("hazard", "drives"):
            variants[" --last"] = ("--last",)
        for label, flags in variants.items():
            header, *rows = wearline("predict", bundle, readings, *flags).splitlines()
            kept = rows if label in ("", " --last") else rows[::every]
            own[f"predict{label}"] = columns("\n".join([header, *kept])) | {"count": len(rows)}
    return found
