"""Kills under load, a broker that stays away, a soak with assets coming and going, and months of watching.

`python -m benchmarks.endurance ASSETS FAULTS` runs only the last, at another size.
"""

import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from benchmarks import rig
from benchmarks.common import row, table
from tests.notify.targets import HookServer
from tests.support import fleets
from tests.support.agent import Agent
from tests.support.broker import Cable
from tests.support.chaos import survive
from tests.support.waiting import until
from tests.waveforms.machines import Machine
from wearline import Monitor
from wearline.formats.bundle import Bundle
from wearline.monitor.alerts.rules import Rule

KILLS = 24
START, DAY = 1_735_689_600, 86_400
DAYS_A_FAULT = 12  # An alarm that keeps coming back takes up to 200 hours to clear.
HOT = {"name": "hot", "level": "critical", "when": "temp > 90 and run == 1"}
LEARN = {"learn": "3d", "step": "1h", "sensors": ["temp", "vib"], "conditions": ["speed"]}
WATCHED = {
    "learn": LEARN | {"running": "run == 1", "alerts": [HOT]},
    "rules": {"alerts": [HOT]},
    "bursts": {"waveforms": {"vib": {"sample_rate": 8192, "rpm": "speed", "bearing": 6205}}},
}
RAISED = {"learn": ("anomaly", "hot"), "rules": ("hot",), "bursts": ("bearing",)}


def kills():
    table(
        f"{KILLS} kills, with 8 broker restarts and 12 cut cables",
        "model",
        "readings",
        "alerts",
        "equal to an unbroken run",
    )
    for model in ("auto", "hsmm-sir"):
        bundle, frame = fleets.train_recipe(model), fleets.unseen(120)
        with rig.broker() as broker, tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "pumps.bundle").write_bytes(bundle.to_bytes())
            cable = Cable(broker.port)
            agent = Agent(
                Path(folder), cable.url, [{"bundle": "pumps.bundle", "topic": rig.TOPIC}], {}
            ).start()
            try:
                row(
                    model,
                    len(frame),
                    survive(agent, broker, cable, bundle, frame, KILLS, seed=2),
                    "yes",
                )
            finally:
                agent.kill()


def unbroken_alerts(rules, assets, cycles):
    """The ages of each asset's alerts, with no broker. An odd reading can break a run of steps."""
    bundle = Bundle.from_bytes(rig.bundle_bytes("hmm"))
    frame = pd.concat(
        pd.DataFrame(rig.lives()[k % 100][:cycles]).assign(asset=str(k)) for k in range(assets)
    )
    monitor = Monitor(bundle, rules=[Rule(level="warning", **one) for one in rules])
    return ages_by_asset(monitor.feed(fleets.readings(bundle, frame)).alerts)


def ages_by_asset(alerts):
    ages = {}
    for alert in alerts:
        ages.setdefault(alert["asset"], []).append(alert["age"])
    return ages


def outage(seconds=60):
    """The cable is pulled while thousands of alerts are still in the outbox."""
    rules = [{"name": f"rule-{steps}", "within": 5000, "steps": steps} for steps in range(1, 21)]
    expected = unbroken_alerts(rules, 1000, 20)
    count = sum(map(len, expected.values()))
    with rig.broker() as broker:
        cable, subscriber = Cable(broker.port), broker.client("wearline/alert/#")
        with rig.agent(cable.url, "hmm", {"alerts": rules}, log_level="warning") as agent:
            rig.send(broker.port, rig.packets(rig.traffic(1000, 20, 20)), 100_000)
            until(lambda: subscriber.heard)
            cable.plugged = False
            cable.cut()
            until(lambda: agent.metric("wearline_mqtt_connected") == 0)
            waiting, before = agent.metric("wearline_outbox_messages"), rig.usage(agent.process)[1]
            time.sleep(seconds)
            grown, cable.plugged = rig.usage(agent.process)[1] - before, True
            until(lambda: time.sleep(1) or len(subscriber.alerts()) == count, agent.log)
    assert ages_by_asset(subscriber.alerts()) == expected
    print(
        f"\nBroker away for {seconds} s with {waiting:,.0f} messages waiting: "
        f"memory grew {grown:.1f} MiB; all {count:,} alerts came, in order."
    )


def soak(rounds=50):
    """Each round brings 1,000 new assets with 100 readings each, and retires the round before."""
    table("Soak with `hmm`", "readings", "assets so far", "MiB", "store (MiB)", "metric series")
    with rig.broker() as broker, rig.agent(broker.url, "hmm", log_level="warning") as agent:
        for turn in range(rounds):
            gone = [
                (f"wearline/event/engines/{k}", orjson.dumps({"event": "retired"}))
                for k in range(1000 * max(turn - 1, 0), 1000 * turn)
            ]
            rig.send(
                broker.port, rig.packets([*rig.traffic(1000, 100, 50, 1000 * turn), *gone]), 100_000
            )
            until(
                lambda turn=turn: (
                    time.sleep(0.3) or agent.get(f"/api/assets/engines/{1000 * turn - 1}")[0] == 404
                )
            )
            if (turn + 1) % 10 == 0:
                series = sum(
                    not line.startswith("#") for line in agent.get("/metrics")[1].splitlines()
                )
                stored = sum(file.stat().st_size for file in agent.state.iterdir()) / 2**20
                row(
                    agent.metric("wearline_readings_total", result="accepted"),
                    1000 * (turn + 1),
                    rig.usage(agent.process)[1],
                    stored,
                    series,
                )


def minute_data(random, day, asset, is_faulty):
    """A message an hour. `run` and `speed` come only on change: for odd assets, on the first day alone."""
    run, speed = np.ones(1440), np.full(1440, 1200.0)
    if day == 0 or asset % 2 == 0:
        run[random.integers(60, 120) : random.integers(130, 240)] = 0
        speed[random.integers(300, 400) : random.integers(500, 700)] = 1500
    temp = np.where(run, 30 + speed / 50, 20) + random.normal(0, 0.5, 1440)
    temp[-600:] += 60 * is_faulty
    vib = run * speed / 500 + random.normal(0, 0.05, 1440)
    rows = [
        {"time": START + day * DAY + 60 * k, "temp": round(temp[k], 2), "vib": round(vib[k], 3)}
        for k in range(1440)
    ]
    for name, values in (("run", run), ("speed", speed)):
        for k in np.flatnonzero(np.diff(values, prepend=values[0] if day else np.nan) != 0):
            rows[k][name] = values[k]
    return [rows[start : start + 60] for start in range(0, 1440, 60)]


def bursts(random, day, is_faulty):
    """Six bursts, each with its speed in a message of its own. Every other day, newest first."""
    sent = []
    for time_taken in range(START + day * DAY, START + (day + 1) * DAY, DAY // 6):
        rpm = float(random.choice([1500, 1800]))
        machine = Machine(int(random.integers(2**31)), rpm=rpm, rate=8192.0, count=4096)
        samples = machine.burst("outer_race" if is_faulty else None, 2).round(2).tolist()
        sent += [{"time": time_taken - 5, "speed": rpm}, {"time": time_taken, "vib": samples}]
    return sent[:: -1 if day % 2 else 1]


def a_day(random, day, assets):
    """Its messages. Each asset also gets a reading that is hours late, and now and then a service."""
    is_faulty, sent = (day + 1) % DAYS_A_FAULT == 0, []
    for asset in range(assets):
        sent += [(f"bursts/{asset}", one) for one in bursts(random, day, is_faulty)]
        for fleet in ("learn", "rules"):
            hours = minute_data(random, day, asset, is_faulty)
            late = hours[12].pop(30)
            sent += [(f"{fleet}/{asset}", one) for one in (*hours, late)]
            if day % 5 == 4:
                service = {"event": "serviced", "at": late["time"]}
                sent.append((f"wearline/event/{fleet}/{asset}", service))
    return sent


def watching(assets=10, faults=10):
    """A fault on every twelfth day, with a kill on every fourth and a broker's restart on every sixth.

    Each fault must raise its alerts on every asset, each must end, and the webhook must hear of all.
    """
    title = "Watching with `learn`, plain rules, waveforms and a webhook"
    table(title, "days", "alerts by MQTT", "by the webhook", "MiB", "store (MiB)")
    random, hook = np.random.default_rng(0), HookServer()
    configs = [
        {"name": name, "topic": f"{name}/{{asset}}", "time_column": "time"} | keys
        for name, keys in WATCHED.items()
    ]
    every = {(f, str(k), rule) for f in RAISED for k in range(assets) for rule in RAISED[f]}
    with contextlib.closing(hook), rig.broker() as broker, tempfile.TemporaryDirectory() as folder:
        subscriber, device = broker.client("wearline/alert/#", name="subscriber"), broker.client()
        settings = {"notify": [{"url": hook.url}], "log_level": "warning"}
        agent = Agent(Path(folder), broker.url, configs, settings).start()

        def has_reached(day, wanted):
            shown = json.loads(agent.get("/api/assets")[1] or "[]")
            newest = [pd.Timestamp(one["time"]).timestamp() for one in shown]
            firing = {(one["fleet"], one["asset"], r) for one in shown for r in one["alerts"]}
            time.sleep(0.2)
            is_there = len(newest) == 3 * assets and min(newest) >= START + (day + 0.8) * DAY
            return is_there and firing == standing(subscriber.alerts()) == wanted

        try:
            for day in range(faults * DAYS_A_FAULT):
                sent = a_day(random, day, assets)
                moment = random.integers(len(sent))
                device.send(*sent[:moment])
                if day % 4 == 3:
                    agent.kill()
                device.send(*sent[moment:])
                if day % 6 == 5:
                    broker.stop()
                    broker.start()
                if day % 4 == 3:
                    agent.start()
                if (left := -(day + 1) % DAYS_A_FAULT) < 2:
                    wanted = set() if left else every
                    until(lambda day=day, wanted=wanted: has_reached(day, wanted), agent.log, 600)
                if not left:
                    ids = {one["id"] for one in subscriber.alerts()}
                    until(lambda ids=ids: ids <= {one["id"] for one in hook.taken}, agent.log, 600)
                    stored = sum(file.stat().st_size for file in agent.state.iterdir()) / 2**20
                    taken = len({one["id"] for one in hook.taken})
                    row(day + 1, len(ids), taken, rig.usage(agent.process)[1], stored)
            agent.stop()
        finally:
            agent.kill()
    begun = {one["first_id"]: about(one) for one in hook.taken}
    assert sorted(begun.values()) == sorted([*every] * faults), "an alert was missed or was false"


def about(alert):
    return alert["fleet"], alert["asset"], alert["rule"]


def standing(alerts):
    states = {about(one): one["state"] for one in alerts}
    return {key for key, state in states.items() if state == "firing"}


def main():
    kills()
    outage()
    soak()
    watching()


if __name__ == "__main__":
    watching(*map(int, sys.argv[1:]))
