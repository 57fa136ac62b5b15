"""The parts that a message goes through, put together for a config."""

import contextlib
import os
import threading
import time

from wearline.config import Config
from wearline.ingest.topics import quote_level
from wearline.mqtt.fleet_input import FleetInput
from wearline.mqtt.inbox import Inbox
from wearline.mqtt.publisher import Publisher
from wearline.mqtt.router import Router
from wearline.mqtt.session import Session
from wearline.mqtt.subscriptions import set_filters, stored_filters
from wearline.outputs.base import Context
from wearline.outputs.dispatcher import Dispatcher
from wearline.runtime.committer import Committer
from wearline.storage.directory import own_client_id
from wearline.storage.durable_state import DurableState
from wearline.telemetry.counters import Counters
from wearline.telemetry.logs import log

# These two waits of a stop stay well under the 10 s after which Docker kills a process.
_DELIVERY_SECONDS, _GOODBYE_SECONDS = 3.0, 1.0
_HAD_SESSION = "had session"
_BRIEF_ABSENCE = 60.0  # seconds; a reading that waited no longer was taken about when it arrived


class Pipeline:
    """`lock` is held by whichever thread reads or changes the fleets or the store."""

    def __init__(
        self, config: Config, state: DurableState, counters: Counters, lock: threading.Lock
    ) -> None:
        self.state, self.counters, self.lock = state, counters, lock
        self.wake_reader, self.wake_writer = os.pipe()  # a byte in it ends the loop's wait
        os.set_blocking(self.wake_writer, False)
        self._publisher = Publisher(state.store, counters)
        self.dispatcher = Dispatcher(state, Context(self._publisher, counters))
        self.committer = Committer(state, self.dispatcher, counters)
        self._inputs: dict[str, FleetInput] = {}
        # Assets may be imported, so they prove no earlier session. In a store that lacks this note,
        # stored subscriptions do.
        self._had_session = state.store.note(_HAD_SESSION, bool(stored_filters(state.store)))
        state.store.set_note(_HAD_SESSION, self._had_session)
        self.new_session(config)
        self.configure(config)

    def new_session(self, config: Config) -> None:
        client_id = config.broker.client_id or own_client_id(config.state_dir)
        status_topic = f"{config.prefix}/agent/{quote_level(client_id)}"
        session = Session(config.broker, config.delivery, client_id, status_topic, self.wake)
        self.session, session.on_connected = session, self._connected
        with self.lock:
            self._publisher.use(session)
        self.inbox = Inbox(session)

    def configure(self, config: Config) -> None:
        """Put a config in force, once the state has adopted the config's fleets."""
        if config.delivery != self.session.delivery:  # MQTT's last will is set only on connecting
            self.disconnect()
            self.new_session(config)
        with self.lock:
            self.config, self.router = config, Router(config, self.state, self.counters)
            earlier, self._inputs = self._inputs, self.router.inputs
            for name, fleet in self._inputs.items():
                fleet.resume(self.state.store, earlier.get(name))
            self.dispatcher.configure(config)
            set_filters(self.session, self.state.store, config)
            self.committer.commit()
            if self.session.connected:
                self.session.subscribe()
                self.dispatcher.restart()
            self.session.maintain()

    def wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self.wake_writer, b"\0")

    def _connected(self, resumed: bool) -> None:
        self.counters.connections.inc()
        if not self._had_session:
            self._had_session = True
            self.state.store.set_note(_HAD_SESSION, True)
        elif not resumed and any(fleet.monitor.assets for fleet in self.state.fleets.values()):
            self.counters.lost_sessions.inc()
            log.warning("the broker kept no session, so readings sent meanwhile are lost")
        heard = (fleet.monitor.state.table.last_heard() for fleet in self.state.fleets.values())
        if resumed and time.time() - max(heard, default=0.0) > _BRIEF_ABSENCE:
            self.inbox.expect_queue()
        self._publisher.restart()
        self.dispatcher.restart()

    def send(self, flush: bool = False) -> None:
        """Acknowledge and publish what is committed."""
        if self.committer.error is None:
            if self.committer.settled.is_set():
                self.inbox.acknowledge()
            self.session.flush()  # estimates take a while to make, and the broker is waiting
            self.dispatcher.send(flush)
        self.session.flush()
        self._publisher.flushed()

    def disconnect(self) -> None:
        """Deliver what waits for a few seconds, then close. Later readings stay with the broker."""
        if not self.committer.settled.is_set():
            with self.lock:
                self.committer.commit()
        self._deliver(_DELIVERY_SECONDS)
        if self.session.connected:
            self._publisher.announce("offline")
            self._deliver(_GOODBYE_SECONDS)
        self.session.close()
        self.dispatcher.close()

    def _deliver(self, seconds: float) -> None:
        deadline, session = time.monotonic() + seconds, self.session
        while session.connected and time.monotonic() < deadline:
            with self.lock:
                self.send(flush=True)
                if self.dispatcher.idle:
                    return
                if session.readable(0.02):
                    session.read()
