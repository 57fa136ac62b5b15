"""Whether the broker still answers. MQTT's own keep-alive takes minutes to find that out."""

import math

_FRESH_SECONDS = 2.0  # a broker that was heard this recently is not asked
_PATIENCE_SECONDS = 9.0  # long enough for a mobile link to wake up


class Pulse:
    """All times are monotonic."""

    def __init__(self) -> None:
        self.heard = self._asked = -math.inf
        self._unanswered_since = math.inf

    def hear(self, now: float) -> None:
        self.heard, self._unanswered_since = now, math.inf

    def is_fresh(self, now: float) -> bool:
        return now - self.heard < _FRESH_SECONDS

    def should_ask(self, now: float) -> bool:
        """If so, the question counts as asked."""
        if now - max(self.heard, self._asked) < _FRESH_SECONDS:
            return False
        self._asked, self._unanswered_since = now, min(self._unanswered_since, now)
        return True

    def has_stopped(self, now: float) -> bool:
        return now - self._unanswered_since > _PATIENCE_SECONDS
