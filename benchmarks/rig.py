"""A real agent and a real Mosquitto under load."""

import contextlib
import functools
import os
import socket
import struct
import tempfile
import threading
import time
from pathlib import Path

import orjson

from benchmarks.common import engines, fit
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from tests.support.waiting import until
from wearline_trainer.history.files import CMAPSS

TOPIC = "plant/{asset}/telemetry"
_FIELDS = [name for name in CMAPSS[2:] if name not in ("s1", "s18", "s19")]  # those never change


@functools.cache
def bundle_bytes(model):
    return fit(engines(1), model).to_bytes()


@functools.cache
def lives():
    """FD001's engines as 22-field readings: the cycle, 3 settings and 18 sensors."""
    whole = engines(1)
    found = []
    for record in whole.records:
        columns = dict(zip(whole.schema.columns, record.values.T.tolist(), strict=True))
        found.append(
            [
                {"cycle": int(cycle)} | {name: columns[name][k] for name in _FIELDS}
                for k, cycle in enumerate(record.times)
            ]
        )
    return found


def traffic(assets, cycles, each=1, first=0, since=0):
    """(topic, payload) for the assets side by side, with `each` readings a message."""
    for start in range(since, cycles, each):
        for asset in range(first, first + assets):
            rows = lives()[asset % 100][start : start + each]
            if rows:
                yield f"plant/{asset}/telemetry", orjson.dumps(rows if each > 1 else rows[0])


@contextlib.contextmanager
def broker():
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(
            Mosquitto(Path(folder) / "broker", ["max_inflight_messages 1000"])
        ) as running,
    ):
        yield running


@contextlib.contextmanager
def agent(url, model, fleet=None, environment=None, start=True, **settings):
    with tempfile.TemporaryDirectory() as folder:
        fleets = [{"topic": TOPIC} | (fleet or {})]
        if not {"bundle", "learn"} & fleets[0].keys():
            (Path(folder) / "engines.bundle").write_bytes(bundle_bytes(model))
            fleets[0]["bundle"] = "engines.bundle"
        running = Agent(Path(folder), url, fleets, {"publish": {"min_interval": 1}} | settings)
        try:
            yield running.start(environment=environment) if start else running
        finally:
            running.kill()


def drain(agent, broker, name):
    """Wait for the estimate of one more asset. A scrape would count as the agent's time and memory."""
    last = broker.client(f"wearline/rul/engines/{name}")
    last.send((f"plant/{name}/telemetry", lives()[0][0]))
    until(lambda: last.heard, agent.log, 900)


def usage(process):
    """CPU seconds, resident MiB, and bytes that reached the block layer."""
    folder = Path("/proc") / str(process.pid)
    stat = (folder / "stat").read_text().rpartition(")")[2].split()
    written = dict(line.split(": ") for line in (folder / "io").read_text().splitlines())[
        "write_bytes"
    ]
    return (
        (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK"),
        int(stat[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20,
        int(written),
    )


def _packet(kind, body):
    length, size = b"", len(body)
    while size > 127:
        length, size = length + bytes([size & 127 | 128]), size >> 7
    return bytes([kind]) + length + bytes([size]) + body


def packets(messages):
    """QoS 1 PUBLISH packets, made beforehand: through paho, the load would take a whole core."""
    return [
        _packet(
            0x32,
            struct.pack(">H", len(topic))
            + topic.encode()
            + struct.pack(">H", 1 + k % 65_535)
            + payload,
        )
        for k, (topic, payload) in enumerate(messages)
    ]


def send(port, prepared, rate):
    """Returns when each was sent, once the broker has acknowledged them all."""
    with socket.create_connection(("127.0.0.1", port)) as line:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        line.sendall(_packet(0x10, b"\0\4MQTT\4\2\0\0\0\4load"))
        reader = threading.Thread(target=line.makefile("rb").read, args=(4 * (1 + len(prepared)),))
        reader.start()
        start, sent = time.monotonic(), []
        while len(sent) < len(prepared):
            due = prepared[len(sent) : int((time.monotonic() - start) * rate) + 1]
            sent += [time.monotonic()] * len(due)
            line.sendall(b"".join(due))
            time.sleep(0.001)
        reader.join()
    return sent
