"""The agent's life as a process: start, signals, stop."""

import gc
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from wearline.monitor.warm_up import warm_up
from wearline.service import logs
from wearline.service.agent import Agent
from wearline.service.config import Config
from wearline.service.ledger import Ledger
from wearline.service.logs import log
from wearline.service.metrics import Metrics
from wearline.service.notify import Notifier
from wearline.service.routes import Routes
from wearline.service.store import CannotWrite, Damaged, Store, lock, set_aside
from wearline.service.web import Server
from wearline.version import __version__

_STOPS = {signal.SIGTERM, signal.SIGINT}
_HUNG_SECONDS = 300.0  # long enough for a cold compile on a small gateway


class Daemon:
    """`signals` is filled by handlers that the caller set before anything slow was imported."""

    def __init__(self, load: Callable[[], Config], signals: set[int]) -> None:
        self._load, self._signals = load, signals
        self._metrics, self._notifier, self._turn = Metrics(), Notifier(), threading.Lock()
        self._agent: Agent | None = None
        self._ledger: Ledger | None = None

    def run(self) -> None:
        config = self._load()
        logs.configure(config.log_level)
        with lock(config.state_dir):
            self._serve(config)
            log.info("starting", version=__version__, state_dir=str(config.state_dir))
            self._warm_up(config)
            ledger = self._open_when_there_is_room(config)
            if ledger is None:
                return
            agent = self._agent = Agent(config, ledger, self._metrics, self._notifier, self._turn)
            self._watch_gauges(agent)
            signal.set_wakeup_fd(agent.wake_writer, warn_on_full_buffer=False)
            gc.freeze()  # numba's many objects never die, so the collector need not walk them
            gc.set_threshold(10_000)
            self._notifier.send("READY=1")
            while not self._signals & _STOPS:
                if signal.SIGHUP in self._signals:
                    self._signals.discard(signal.SIGHUP)
                    self._notifier.send(
                        f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}"
                    )
                    agent.reload(
                        lambda: self._warm_up(self._load()), lambda new: self._adopt(ledger, new)
                    )
                    self._notifier.send("READY=1")
                agent.turn_once()
            self._notifier.send("STOPPING=1")
            agent.stop()
            with self._turn:
                self._ledger = self._agent = None
                ledger.store.close()
            log.info("stopped")

    def _serve(self, config: Config) -> None:
        if config.http:
            checks = {"/healthz": self._unhealthy, "/readyz": self._unready}
            routes = Routes(
                self._turn,
                self._metrics,
                lambda: self._ledger.fleets if self._ledger else {},
                checks,
            )
            host, port = Server(config.http, routes.answer).server_address[:2]
            log.info("serving", address=f"http://{host!s}:{port}/")

    def _warm_up(self, config: Config) -> Config:
        """Compile before connecting, so that no keep-alive is missed."""
        for fleet in config.fleets:
            warm_up(fleet.watch.bundle, fleet.watch.costs)
            self._notifier.alive()
        return config

    def _open_when_there_is_room(self, config: Config) -> Ledger | None:
        throttle = logs.Throttle()
        while not self._signals & _STOPS:
            try:
                return self._open(config)
            except CannotWrite as error:
                throttle.warning("cannot write the state; is the disk full?", cause=str(error))
                self._notifier.alive()
                time.sleep(1.0)
        return None

    def _open(self, config: Config) -> Ledger:
        store = None
        try:
            store = Store(config.state_dir)
            ledger = self._recovered(store, config)
        except Damaged as error:
            if store:
                store.abandon()
            place = set_aside(config.state_dir)
            log.error(
                "the store is damaged, so it was set aside and the agent starts afresh",
                cause=str(error),
                kept_in=str(place),
            )
            ledger = self._recovered(Store(config.state_dir), config)
        self._metrics.damaged.set(len(list(config.state_dir.glob("damaged-*"))))
        self._ledger = ledger
        return ledger

    def _recovered(self, store: Store, config: Config) -> Ledger:
        ledger = Ledger(store, self._notifier.alive)
        ledger.on_alert = self._note_alert
        ledger.recover()
        store.note("filters")  # so that damage to it shows now
        self._adopt(ledger, config)
        return ledger

    def _adopt(self, ledger: Ledger, config: Config) -> None:
        ledger.watch({fleet.name: fleet.watch for fleet in config.fleets}, config.prefix)
        ledger.kept_lives = config.kept_lives
        logs.configure(config.log_level)

    def _note_alert(self, alert: dict[str, Any]) -> None:
        self._metrics.alerts.labels(alert["state"]).inc()
        log.info("alert", **{key: alert[key] for key in ("fleet", "asset", "rule", "state", "id")})

    def _watch_gauges(self, agent: Agent) -> None:
        def waiting() -> int:
            with self._turn:
                return agent.publisher.waiting() if self._agent else 0

        self._metrics.connected.set_function(lambda: agent.link.connected)
        self._metrics.writable.set_function(lambda: agent.trouble is None)
        self._metrics.outbox.set_function(waiting)

    def _unhealthy(self) -> str | None:
        return "the loop hangs" if time.monotonic() - self._notifier.beat > _HUNG_SECONDS else None

    def _unready(self) -> str | None:
        if (agent := self._agent) is None:
            return "starting"
        return agent.trouble or (None if agent.link.subscribed else "not subscribed")
