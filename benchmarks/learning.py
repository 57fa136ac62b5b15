"""Speed and memory of a fleet that learns each asset's baseline, with few sensors and with many.

A young baseline is fitted again every dozen steps or so, which costs far more than scoring. So the
fleet stops learning within the first stretch of messages, and the second is only scored.
"""

import time

import numpy as np
import orjson

from benchmarks import end_to_end, rig
from benchmarks.common import row, table
from tests.support.waiting import until

CASES = ((10, 1000), (200, 50))  # sensors and assets
LEARN, KEEP_LEARNING = 50, 80
LEARNED, SCORED, REPEATS = 120, 60, 3  # steps of each asset, and runs
_BARE_MESSAGES = 10_000


def messages(sensors, assets, steps):
    """Sensors that follow three hidden quantities, as those of one machine follow its load."""
    random, names = np.random.default_rng(steps.start), [f"s{k}" for k in range(sensors)]
    mixing = np.random.default_rng(0).normal(size=(3, sensors))
    for step in steps:
        values = 50 + random.normal(size=(assets, 3)) @ mixing
        values += 0.3 * random.normal(size=values.shape)
        for asset, own in enumerate(values.round(3).tolist()):
            reading = {"cycle": step} | dict(zip(names, own, strict=True))
            yield f"plant/{asset}/telemetry", orjson.dumps(reading)


def taken(agent, broker, prepared, name):
    """The agent's CPU seconds for these messages, and its MiB after them."""
    before, last = rig.usage(agent.process)[0], broker.client(f"wearline/rul/machines/{name}")
    rig.send(broker.port, prepared, end_to_end.FLOOD)
    last.send((f"plant/{name}/telemetry", {"cycle": 1, "s0": 50.0}))
    until(lambda: last.heard, agent.log, 900)
    time.sleep(1.5)  # for the estimates that were resting
    cpu, resident, _ = rig.usage(agent.process)
    return cpu - before, resident


def run(sensors, learning, scoring):
    fleet = {"name": "machines", "step": 1, "time_column": "cycle"}
    fleet |= {"learn": LEARN, "keep_learning": KEEP_LEARNING}
    fleet["sensors"] = [f"s{k}" for k in range(sensors)]
    with rig.broker() as broker, rig.agent(broker.url, None, fleet) as agent:
        empty = rig.usage(agent.process)[1]
        first, _ = taken(agent, broker, learning, "first")
        second, resident = taken(agent, broker, scoring, "second")
        assert orjson.loads(agent.get("/api/assets/machines/0")[1])["anomaly"] is not None
    rate = len(scoring) / second
    ratio = rate / end_to_end.bare(scoring[:_BARE_MESSAGES])
    return len(learning) / first, rate, ratio, empty, resident


def main():
    table(
        "`learn`, under the JIT",
        *("sensors", "assets", "messages a CPU second while it learns", "afterwards"),
        *("ratio", "MiB with no asset", "MiB"),
    )
    for sensors, assets in CASES:
        steps = range(1, LEARNED + 1), range(LEARNED + 1, LEARNED + SCORED + 1)
        parts = [rig.packets(messages(sensors, assets, one)) for one in steps]
        row(sensors, assets, *np.median([run(sensors, *parts) for _ in range(REPEATS)], axis=0))
