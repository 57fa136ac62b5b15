"""The agent's loop: read a batch, apply it, commit, acknowledge, publish."""

import contextlib
import os
import select
import threading
import time
from collections.abc import Callable
from typing import Any

from wearline.errors import InputError
from wearline.ingest.sparkplug import wire
from wearline.ingest.topics import quote_level
from wearline.service.config import Config
from wearline.service.heap import HeapTrimmer
from wearline.service.ledger import Ledger
from wearline.service.link import Link, presence
from wearline.service.logs import Throttle, log
from wearline.service.metrics import Metrics
from wearline.service.notify import Notifier
from wearline.service.packets import Message
from wearline.service.publisher import Publisher
from wearline.service.router import Router, subscriptions
from wearline.service.sparkplug_node import SparkplugNode, milliseconds
from wearline.service.store import CannotWrite, own_client_id

_PAUSE = 0.002  # seconds without input that end a batch
# So few messages cannot have filled the broker's window, and waiting longer spares the flash.
_FEW, _LONG_PAUSE = 10, 0.02
_BATCH_SECONDS, _BACKLOG_SECONDS, _BATCH_BYTES = 0.01, 0.04, 2**20
_MOST_HELD_BYTES = 32 * 2**20  # while the store cannot be written
_MESSAGE_BYTES = 200  # what holding a message costs, besides its payload
_CHORE_SECONDS = 0.5
_REBIRTH_SECONDS = 30.0
_STOP_SECONDS = 3.0


def _pause(messages: int, since_last: float) -> float:
    """How long to wait for more, with this many in a batch, and this long since the last one."""
    if 0 < messages < _FEW:
        return _LONG_PAUSE
    return _PAUSE if messages and since_last < _BATCH_SECONDS else 0.0


class Agent:
    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        metrics: Metrics,
        notifier: Notifier,
        turn: threading.Lock,
    ) -> None:
        self.config, self._ledger, self._metrics = config, ledger, metrics
        self._notifier, self._turn = notifier, turn
        self.wake_reader, self.wake_writer = os.pipe()
        os.set_blocking(self.wake_writer, False)
        self.trouble: str | None = None  # why the store cannot be written
        self._inbox: list[Message] = []
        self._inbox_bytes, self._inbox_since, self._last_batch = 0, 0.0, 0.0
        self._inbox_client: Any = None  # acknowledgements belong to the connection that delivered
        self._unacknowledged: list[int] = []
        self._last_chores, self._asked = time.monotonic(), dict[tuple[str, str], float]()
        self._throttle, self._heap = Throttle(), HeapTrimmer()
        self.router = Router(config, ledger, metrics)
        self._make_link()

    def _make_link(self) -> None:
        config = self.config
        client_id = config.broker.client_id or own_client_id(config.state_dir)
        link = self.link = Link(
            config.broker, client_id, f"{config.prefix}/agent/{quote_level(client_id)}", self._wake
        )
        self.publisher = Publisher(config, self._ledger, link, self._metrics)
        if config.sparkplug_node:
            self.publisher.node = SparkplugNode(config.broker, client_id, *config.sparkplug_node)
        link.on_published = self.publisher.answered
        link.on_connected, link.on_unsubscribed = self._connected, self._unsubscribed
        self._set_filters()
        link.maintain()

    def _wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self.wake_writer, b"\0")

    def _set_filters(self) -> None:
        """The session keeps filters until told otherwise, so they are remembered until then."""
        link, store = self.link, self._ledger.store
        link.filters = subscriptions(self.config)
        link.dropped_filters = [one for one in store.note("filters", []) if one not in link.filters]
        store.set_note("filters", link.filters + link.dropped_filters)
        self._commit()

    def _unsubscribed(self) -> None:
        self.link.dropped_filters = []
        self._ledger.store.set_note("filters", self.link.filters)

    def _connected(self, resumed: bool) -> None:
        self._metrics.connections.inc()
        if not resumed and any(fleet.monitor.table.slots for fleet in self._ledger.fleets.values()):
            self._metrics.lost_sessions.inc()
            log.warning("the broker kept no session, so readings sent meanwhile are lost")
        self.publisher.restart()

    def _receive(self) -> None:
        client, messages = self.link.client, self.link.read()
        if not messages:
            return
        if client is not self._inbox_client:
            # The broker sends what was not acknowledged again, under ids that may differ.
            self._inbox_client, self._unacknowledged = client, []
            self._inbox = [one for one in self._inbox if not one[2]]
        if not self._inbox:
            self._inbox_since, self._inbox_bytes = time.monotonic(), 0
        self._inbox += messages
        self._inbox_bytes += sum([len(one[0]) + len(one[1]) + _MESSAGE_BYTES for one in messages])

    def turn_once(self) -> None:
        self._wait(_CHORE_SECONDS)
        self._read_batch()
        with self._turn:
            self._notifier.alive()
            chores_due = time.monotonic() - self._last_chores >= _CHORE_SECONDS
            if self.trouble and chores_due:
                self._commit()
            if self._inbox and not self.trouble:
                self._apply_batch()
            if chores_due:
                self._do_chores()
            if chores_due or self.link.client is None:
                self.link.maintain(may_connect=not (self.trouble and self._is_flooded()))
            self._write(flush=False)

    def _wait(self, longest: float) -> None:
        line = self.link.socket
        if self.link.buffered:
            return
        longest = longest if line is not None else min(longest, 0.1)
        waking = float("inf") if self.trouble else self.publisher.next_waking()
        timeout = max(min(longest, waking - time.monotonic() + 0.005), 0.0)
        lines = [] if line is None else [line]
        writing = lines if self.link.wants_write else []
        if self.wake_reader in select.select([self.wake_reader, *lines], writing, [], timeout)[0]:
            os.read(self.wake_reader, 4096)

    def _read_batch(self) -> None:
        """Until input pauses or the batch is full. Batches are longer when there is a backlog."""
        link, start = self.link, time.monotonic()
        while link.client and time.monotonic() - start < _BACKLOG_SECONDS:
            before = len(self._inbox)
            self._receive()
            if self.trouble and self._is_flooded():
                link.drop("holding off until the store can be written")
            elif len(self._inbox) > before:
                if self._inbox_bytes >= _BATCH_BYTES and not self.trouble:
                    return
            elif not link.readable(_pause(before, time.monotonic() - self._last_batch)):
                return

    def _is_flooded(self) -> bool:
        return bool(self._inbox) and self._inbox_bytes > _MOST_HELD_BYTES

    def _apply_batch(self) -> None:
        messages, self._inbox, self._last_batch = self._inbox, [], time.monotonic()
        fingerprints = self.router.process(messages, time.time())
        self._unacknowledged += [message[2] for message in messages if message[2]]
        self._commit(fingerprints)
        self._metrics.processing.observe(time.monotonic() - self._inbox_since)

    def _commit(self, fingerprints: Any = ()) -> None:
        router, store = self.router, self._ledger.store
        self.publisher.retire(router.retired)
        self.publisher.tidy()
        router.retired = []
        try:
            self._ledger.commit(fingerprints)
        except CannotWrite as error:
            self._cannot_write(error)
            return
        if self.trouble:
            log.info("the store can be written again")
        self.trouble = None
        if store.bytes_written:
            self._metrics.written.inc(store.bytes_written)
            self.publisher.committed(router.changed)
        store.bytes_written, router.changed = 0, set()

    def _cannot_write(self, error: CannotWrite) -> None:
        self.trouble = f"cannot write the state ({error})"
        self._throttle.warning(
            "cannot write the state, so nothing is acknowledged; is the disk full?",
            cause=str(error),
        )

    def _write(self, flush: bool) -> None:
        link = self.link
        if self.trouble is None:
            if self._unacknowledged and link.client is self._inbox_client:
                link.acknowledge(self._unacknowledged)
            self._unacknowledged = []
            link.flush()  # alerts and estimates take a while to make, and the broker is waiting
            self.publisher.pump(flush)
        link.flush()

    def _do_chores(self) -> None:
        now = time.monotonic()
        seconds, self._last_chores = min(now - self._last_chores, 5.0), now
        if not self.trouble:
            # Silence counts only while the agent could have heard.
            for inlet in self.router.inlets.values() if self.link.subscribed else ():
                if silent := inlet.kept.monitor.pass_time(seconds, inlet.config.stale_after):
                    self.router.mark_stale(inlet, silent)
            self._commit()
        self._ask_for_births(now)
        self._heap.trim_if_due()

    def _ask_for_births(self, now: float) -> None:
        self._asked = {
            key: when for key, when in self._asked.items() if now - when < _REBIRTH_SECONDS
        }
        for inlet in self.router.inlets.values():
            if (
                inlet.sessions
                and inlet.config.request_rebirth
                and self.link.client
                and self.link.connected
            ):
                for group, node in list(inlet.sessions.unborn - set(self._asked))[:10]:
                    self._asked[group, node] = now
                    inlet.sessions.unborn.discard((group, node))
                    request = wire.encode(
                        {wire.REBIRTH: (wire.BOOLEAN, True)}, milliseconds(), None
                    )
                    self.link.client.publish(f"{wire.NAMESPACE}/{group}/NCMD/{node}", request)

    def reload(self, load: Callable[[], Config], adopt: Callable[[Config], None]) -> None:
        """`adopt` puts the fleets in force. Until it has, the old config stands."""
        try:
            config = load()
            if (config.state_dir, config.http) != (self.config.state_dir, self.config.http):
                raise InputError("state_dir and http change only with a restart")
            if self.trouble:
                raise InputError(self.trouble)
            with self._turn:
                adopt(config)
        except CannotWrite as error:
            self._cannot_write(error)
            if set(self._ledger.fleets.values()) == {
                inlet.kept for inlet in self.router.inlets.values()
            }:
                return self._refuse_reload(str(error))
        except InputError as error:
            return self._refuse_reload(str(error))
        old, self.config = self.config, config
        self.router = Router(config, self._ledger, self._metrics)
        if (old.broker, old.prefix, old.sparkplug_node) != (
            config.broker,
            config.prefix,
            config.sparkplug_node,
        ):
            self._sign_off()
            self._make_link()
        else:
            with self._turn:
                self.publisher.config = config
                self._set_filters()
                self.link.subscribe()
                self.publisher.republish()
                self.publisher.committed(())
        self._metrics.reloads.labels("ok").inc()
        log.info("reloaded", fleets={fleet.name: fleet.watch.bundle.id for fleet in config.fleets})
        return None

    def _refuse_reload(self, cause: str) -> None:
        self._metrics.reloads.labels("refused").inc()
        log.error("the new config was refused, and the old one stays", cause=cause)

    def _sign_off(self) -> None:
        """Deliver what is waiting, within reason, and leave. Later readings stay with the broker."""
        deadline, link, self._inbox = time.monotonic() + _STOP_SECONDS, self.link, []
        for last_word in (False, True):
            if last_word and link.connected:
                self.publisher.send(link.status_topic, presence("offline"))
                deadline = time.monotonic() + 1.0
            while link.client and link.connected and time.monotonic() < deadline:
                with self._turn:
                    self._write(flush=True)
                    if self.publisher.idle or link.client is None:
                        break
                    if link.readable(0.02):
                        link.read()
        link.close()
        if self.publisher.node:
            self.publisher.node.close()

    def stop(self) -> None:
        self._sign_off()
        with self._turn:
            self._commit()
            with contextlib.suppress(CannotWrite):  # the journal has it all
                self._ledger.save_all()
