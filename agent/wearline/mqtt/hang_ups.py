"""Finding the message that a broker hangs up on, so that it cannot block the others.

Brokers do so, often without a reason, for a denied topic, a character that they cannot take, or a
packet that is too large. The topics that were unanswered when a connection ended are suspects, and
each then travels alone. One that ends connections by itself is tried with its odd characters
escaped, and failing that is set aside, to be tried again now and then.
"""

import time
from dataclasses import dataclass, field
from itertools import combinations

from wearline.ingest.topics import escape
from wearline.telemetry.logs import log

_STRIKES = 2  # a single hang-up may be the network's fault
_ESCAPABLE = " ."  # NATS takes no blank, and before 2.10 no dot
# A message that was set aside is retried after this many seconds. The wait grows, because each
# failed try costs a connection.
_FIRST_WAIT, _LONGEST_WAIT = 15.0, 300.0


@dataclass
class _Suspect:
    strikes: int = 0
    spellings: list[str] = field(default_factory=list)  # the escapes to try, in order


@dataclass
class _Aside:
    size: int  # smaller messages are still sent, because the size may be the cause
    tries: int = 0
    on_trial: bool = False


class HangUps:
    def __init__(self, escaped: str, may_learn: bool) -> None:
        # `escaped` holds the characters that are escaped in every topic.
        self.escaped, self._may_learn = escaped, may_learn
        self.changed = False  # True when skipped or earlier messages should be sent again
        self._suspects: dict[str, _Suspect] = {}
        self._aside: dict[str, _Aside] = {}
        self._wait, self._next_try = _FIRST_WAIT, 0.0

    def spelled(self, topic: str) -> str:
        suspect = self._suspects.get(topic)
        trying = suspect.spellings[0] if suspect and suspect.spellings else ""
        return escape(topic, self.escaped + trying)

    def is_suspect(self, topic: str) -> bool:
        return topic in self._suspects or topic in self._aside

    def is_aside(self, topic: str, size: int) -> bool:
        aside = self._aside.get(topic)
        return aside is not None and size >= aside.size and not aside.on_trial

    def answered(self, topic: str, size: int) -> None:
        suspect, aside = self._suspects.pop(topic, None), self._aside.get(topic)
        if suspect and suspect.spellings:
            self.escaped, self.changed = self.escaped + suspect.spellings[0], True
            log.warning(
                "the broker hangs up on these characters, so topics now have them escaped",
                characters=self.escaped,
                example=self.spelled(topic),
            )
        if aside and size >= aside.size:
            log.info("the broker now takes what was set aside", topic=topic)
            del self._aside[topic]
            # Retry the others at once, because the same repair may have freed them too.
            self._wait, self._next_try = _FIRST_WAIT, 0.0

    def lost(self, unanswered: list[tuple[str, int]], reason: str, may_be_spelling: bool) -> bool:
        """Note a lost connection. Returns whether a suspect (topic, size) seems to be the cause."""
        if len(unanswered) != 1 or not self.is_suspect(unanswered[0][0]):
            for topic, _ in unanswered:
                self._suspects.setdefault(topic, _Suspect())
            return False
        (topic, size), aside = unanswered[0], self._aside.get(unanswered[0][0])
        if aside and size >= aside.size:
            aside.on_trial = False
            return True
        suspect = self._suspects.setdefault(topic, _Suspect())
        suspect.strikes += 1
        if suspect.strikes < _STRIKES:
            return True
        if suspect.strikes > _STRIKES:
            suspect.spellings.pop(0)
        elif may_be_spelling and self._may_learn:
            odd = [one for one in _ESCAPABLE if one in topic and one not in self.escaped]
            suspect.spellings = ["".join(some) for n in (1, 2) for some in combinations(odd, n)]
        if not suspect.spellings:
            self._set_aside(topic, size, reason)
        return True

    def _set_aside(self, topic: str, size: int, reason: str) -> None:
        del self._suspects[topic]
        self._aside[topic] = _Aside(size)
        self._wait, self._next_try = _FIRST_WAIT, time.monotonic() + _FIRST_WAIT
        log.warning(
            "the broker hangs up on a message, so it is set aside and the others go on",
            topic=topic,
            bytes=size,
            cause=reason or "none given; the topic may be denied, or the message too large",
        )

    def try_one_again(self) -> None:
        """When a retry is due, pick the topic with the fewest tries, as the likeliest to pass."""
        if self._aside and (now := time.monotonic()) >= self._next_try:
            topic = min(reversed(self._aside), key=lambda one: self._aside[one].tries)
            aside = self._aside[topic]
            # Forget a topic that has had no message since its last try, such as a retired asset's.
            if aside.on_trial:
                del self._aside[topic]
            aside.tries, aside.on_trial, self.changed = aside.tries + 1, True, True
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
            self._next_try = now + self._wait
