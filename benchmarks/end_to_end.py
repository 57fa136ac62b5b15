"""From the broker to a durable commit and back, beside a bare subscriber.

Estimates are published every second. The baseline speaks MQTT 3.1.1, and each run is compared with
the baseline's runs before and after it. The broker and the load share the agent's two cores.
"""

import subprocess
import sys
import threading
import time

import numpy as np
import orjson

from benchmarks import rig
from benchmarks.common import row, table
from tests.support.waiting import until

ASSETS, CYCLES = 1000, 120
FLOOD = 100_000  # messages a second: faster than anyone here can take them
REPEATS, LATENCY_REPEATS, BARE_MESSAGES = 5, 3, 50_000


def bare(prepared):
    with rig.broker() as broker:
        command = [
            sys.executable,
            "-m",
            "benchmarks.bare_subscriber",
            str(broker.port),
            str(len(prepared)),
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as peer:
            peer.stdout.readline()
            rig.send(broker.port, prepared, FLOOD)
            return float(peer.stdout.readline())


def ours(model, prepared, readings, environment=None, fleet=None):
    """Readings a CPU second, bytes written a reading, and resident MiB at the end."""
    with rig.broker() as broker, rig.agent(broker.url, model, fleet, environment) as agent:
        before = rig.usage(agent.process)
        rig.send(broker.port, prepared, FLOOD)
        rig.drain(agent, broker, "last")
        time.sleep(1.5)  # for the estimates that were resting
        after = rig.usage(agent.process)
        cpu, _, written = np.subtract(after, before)
        assert agent.metric("wearline_readings_total", result="accepted") == readings + 1
        # Readings that a model cannot use take another way, at another cost.
        assert orjson.loads(agent.get("/api/assets/engines/0")[1])["status"] in ("ok", "warming_up")
    return readings / cpu, written / readings, after[1]


def throughput_cases(assets=ASSETS):
    """The model, the readings a message, and the packets."""
    single, batched = (
        rig.packets(rig.traffic(assets, cycles, each)) for cycles, each in ((CYCLES, 1), (100, 100))
    )
    batched += rig.packets(rig.traffic(4 * assets, 100, 100, first=assets))
    return ("hmm", 1, single), ("auto", 1, single), ("hmm", 100, batched)


def throughput():
    cases = throughput_cases()
    single = cases[0][2]
    # The machine's speed wanders, so each run is set against the peer's runs on either side of it.
    peers, runs = [bare(single[:BARE_MESSAGES])], []
    for _ in range(REPEATS):
        for model, each, prepared in cases:
            rate, written, _ = ours(model, prepared, each * len(prepared))
            peers.append(bare(single[:BARE_MESSAGES]))
            runs.append((rate, rate / np.mean(peers[-2:]), written))
    table(
        f"Throughput; the bare subscriber takes {np.median(peers):,.0f} messages a CPU second",
        "model",
        "readings a message",
        "readings a CPU second",
        "ratio",
        "its range",
        "bytes written a reading",
    )
    by_case = np.reshape(runs, (REPEATS, len(cases), -1)).swapaxes(0, 1)
    for (model, each, _), own in zip(cases, by_case, strict=True):
        rate, ratio, written = np.median(own, axis=0)
        row(
            model,
            each,
            rate,
            ratio,
            f"{own[:, 1].min():.2f} to {own[:, 1].max():.2f}",
            written,
        )
    return np.median(by_case[1, :, 0])


def latency(rate, assets, scraping):
    """The longest scrape (s); p50 and p99 (ms) from publishing a reading to receiving its alert.

    Each asset fires one, unless an odd reading breaks its run of steps. Their ages are staggered,
    so that alerts come all through the run.
    """
    rounds = int(np.clip(15 * rate / assets, 4, CYCLES))
    due = [(asset, cycle) for asset in range(assets) for cycle in range(rounds)]
    due.sort(key=lambda reading: reading[1] + reading[0] / assets * rounds / 2)
    messages = [
        (f"plant/{asset}/telemetry", orjson.dumps(rig.lives()[asset % 100][cycle]))
        for asset, cycle in due
    ]
    numbers = {(str(asset), cycle + 1): k for k, (asset, cycle) in enumerate(due)}
    rules = [{"name": "timed", "within": 5000, "steps": rounds // 2 + 1}]
    settings = {"log_level": "warning", "limits": {"max_assets": assets + 1}}
    with (
        rig.broker() as broker,
        rig.agent(broker.url, "auto", {"alerts": rules}, **settings) as agent,
    ):
        subscriber, done, scrapes = broker.client("wearline/alert/#"), threading.Event(), []

        def scrape():
            while scraping and not done.wait(5.0):
                start = time.monotonic()
                agent.get("/metrics")
                scrapes.append(time.monotonic() - start)

        scraper = threading.Thread(target=scrape)
        scraper.start()
        sent = rig.send(broker.port, rig.packets(messages), rate)
        rig.drain(agent, broker, "last")
        done.set()
        scraper.join()
        fired = agent.metric("wearline_alerts_total")
        assert fired > 0.9 * assets
        until(lambda: len(subscriber.heard) >= fired, agent.log)
        alerts = [(one.timestamp, orjson.loads(one.payload)) for one in subscriber.heard]
    waits = [heard - sent[numbers[alert["asset"], alert["age"]]] for heard, alert in alerts]
    return max(scrapes, default=0.0), *(1000 * np.quantile(waits, [0.5, 0.99]))


def main():
    full = throughput()
    table(
        "Reading to alert, with `auto`",
        "assets",
        "messages a second",
        "longest scrape",
        "p50 (ms)",
        "p99 (ms)",
        "its range",
    )
    for assets, rate in ((1000, full / 2), (1000, full / 4), (100, 100.0), (10_000, 1000.0)):
        scraping = assets > 1000
        runs = [latency(rate, assets, scraping) for _ in range(LATENCY_REPEATS)]
        scrapes, p50, p99 = np.transpose(runs)
        longest = f"{scrapes.max():.2f} s" if scraping else "none"
        spread = f"{p99.min():.0f} to {p99.max():.0f}"
        row(assets, rate, longest, np.median(p50), np.median(p99), spread)
