"""What requests and wide fleets add to the memory of a real agent."""

import gc
import socket
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.support.agent import fetch
from tests.support.configured import bare, feed_rows
from tests.support.memory import mebibytes
from wearline.domain.readings import Event
from wearline.monitor import worklist
from wearline.monitor.events import apply_event
from wearline.monitor.state import table

SENSORS = [f"s{k}" for k in range(200)]


def test_large_headers_are_refused(broker, agents):
    agent = agents(broker.url, {"threshold": "x>1"})
    host, port = agent.http.split(":")
    request = b"GET /healthz HTTP/1.1\r\n" + (b"Cookie: " + b"a" * 60_000 + b"\r\n") * 85 + b"\r\n"

    def ask(_):
        with socket.create_connection((host, int(port))) as connection:
            connection.sendall(request)
            return connection.recv(12)

    before = mebibytes("VmHWM", agent.process.pid)
    with ThreadPoolExecutor(20) as threads:
        assert set(threads.map(ask, range(20))) == {b"HTTP/1.0 431"}
    assert mebibytes("VmHWM", agent.process.pid) - before < 20
    assert fetch(f"http://{agent.http}/healthz", headers={"Cookie": "a" * 60_000})[0] == 200


def test_a_wide_fleet_costs_little_more_than_a_narrow_one(broker, agents):
    def used(sensors):
        agent = agents(broker.url, {"learn": "14d", "sensors": sensors})
        broker.client().send(("plant/a/telemetry", dict.fromkeys(sensors, 1.0)))
        agent.has_handled(1)
        found = mebibytes("VmRSS", agent.process.pid)
        agent.stop()
        return found

    assert used(SENSORS) - used(SENSORS[:2]) < 55


def test_fewer_scratch_rows_change_no_result(monkeypatch):
    values = np.random.default_rng(0).normal(size=(len(SENSORS), 300))
    values[7, 200:] += 20

    def run():
        monitor = bare(learn="100", step="1", sensors=SENSORS)
        alerts = feed_rows(monitor, **dict(zip(SENSORS, values, strict=True)))
        return len(monitor.state.engine.work.snapshots), alerts, monitor.estimates()

    few = run()
    for module in (table, worklist):
        monkeypatch.setattr(module, "scratch_rows", lambda _: table.SCRATCH_ROWS)
    every = run()
    assert (few[0], every[0]) == (40, 512) and few[1] and few[1:] == every[1:]


def test_a_revised_fleet_is_freed_without_a_collection():
    monitor = bare(learn="100", sensors=["x"])
    feed_rows(monitor, x=np.zeros(9))
    apply_event(
        monitor, Event("a", "serviced"), 0.0
    )  # This compiles, which makes cycles of its own.
    gc.collect()
    gc.disable()
    try:
        apply_event(monitor, Event("a", "replaced"), 0.0)
        state = weakref.ref(monitor.state)
        del monitor
        assert state() is None
    finally:
        gc.enable()
