"""Commits the state and outgoing messages together, and waits out a disk that is full."""

import threading

from wearline.outputs.dispatcher import Dispatcher
from wearline.runtime.data_issues import DataIssues
from wearline.storage.database import CannotWrite
from wearline.storage.durable_state import DurableState
from wearline.telemetry.counters import Counters
from wearline.telemetry.logs import Throttle, log


class Committer:
    def __init__(self, state: DurableState, dispatcher: Dispatcher, counters: Counters) -> None:
        self._state, self._dispatcher, self._counters = state, dispatcher, counters
        # While there is an error, nothing may be fed, acknowledged or published.
        self.error: str | None = None
        self._throttle, self._issues = Throttle(), DataIssues(counters)
        self.fingerprints: list[int] = []  # they identify the messages fed since the last commit
        self.settled = threading.Event()  # it is clear while a fed batch waits for its commit
        self.settled.set()

    def commit(self) -> None:
        """If the commit fails, the next call commits the same changes."""
        self._dispatcher.before_commit()
        self._state.mark_told()
        self._issues.note(self._state.news.reports)
        self._state.news.reports = []
        if damaged := self._state.store.damaged:
            self._issues.note_damage(damaged)
        fingerprints, self.fingerprints = self.fingerprints, []
        try:
            self._state.commit(fingerprints)
        except CannotWrite as error:
            self.failed(error)
            return
        finally:
            self.settled.set()
        if self.error:
            log.info("the store can be written again")
        self.error, news = None, self._state.news
        if written := self._state.store.take_bytes_written():
            self._counters.written.inc(written)
            self._dispatcher.after_commit(news.changed)
        news.changed = set()

    def failed(self, error: CannotWrite) -> None:
        self.error = f"cannot write the state ({error})"
        self._throttle.warning(
            "cannot write the state, so nothing is acknowledged; is the disk full?",
            cause=str(error),
        )
