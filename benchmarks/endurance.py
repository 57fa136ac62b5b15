"""Kills under load, a broker that stays away, and a soak with assets coming and going."""

import tempfile
import time
from pathlib import Path

import orjson
import pandas as pd

from benchmarks import rig
from benchmarks.common import row, table
from tests.support import fleets
from tests.support.agent import Agent
from tests.support.broker import Cable
from tests.support.chaos import survive
from tests.support.waiting import until
from wearline import Monitor
from wearline.formats.bundle import Bundle
from wearline.monitor.alerts.rules import Rule

KILLS = 24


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


def main():
    kills()
    outage()
    soak()
