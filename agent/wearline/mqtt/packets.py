"""The two MQTT packets that come in floods: PUBLISH from the broker, and our PUBACK to it."""

from collections.abc import Iterable

Message = tuple[str, bytes, int, bool, bool]  # topic, payload, packet id, redelivered, retained

_PUBLISH, _QOS_1, _QOS_2, _REDELIVERED, _RETAINED = 0x30, 0x02, 0x04, 0x08, 0x01
_PUBACK = b"\x40\x02"  # then the packet id; the same in MQTT 3.1.1 and 5
_MOST_KEPT = 2**24 + 2**17  # more than the largest `max_payload` with the longest topic


class Splitter:
    """Cuts the broker's stream into messages at QoS 0 or 1, and the bytes of all other packets."""

    def __init__(self, five: bool) -> None:
        self.others = bytearray()
        self._five, self._rest, self._wanted = five, bytearray(), 0

    def feed(self, data: bytes, messages: list[Message]) -> None:
        """Raises ValueError at a malformed packet, with the messages before it delivered."""
        if self._rest:
            self._rest += data
            if len(self._rest) < self._wanted:
                if len(self._rest) > _MOST_KEPT and not self._five:
                    self._shorten()
                return
            data = bytes(self._rest)
        at = end = 0
        while at < len(data):
            try:
                size, start = _variable_integer(data, at + 1)
            except IndexError:
                break
            end = start + size
            if end > len(data):
                break
            if data[at] & (0xF0 | _QOS_2) == _PUBLISH:
                messages.append(self._message(data, data[at], start, end))
            else:
                self.others += data[at:end]
            at = end
        self._rest, self._wanted = bytearray(data[at:]), end - at

    def _shorten(self) -> None:
        """Drop bytes of a packet that is too large anyway. It is still counted and acknowledged.

        An MQTT 3.1.1 broker cannot be told a limit, and may send 256 MB.
        """
        self._wanted -= len(self._rest) - _MOST_KEPT
        del self._rest[_MOST_KEPT:]
        size = self._wanted - 5  # A byte of flags and four of this length come first.
        self._rest[1:5] = [size >> shift & 0x7F | 0x80 * (shift < 21) for shift in (0, 7, 14, 21)]

    def _message(self, data: bytes, flags: int, start: int, end: int) -> Message:
        try:
            body = topic_end = start + 2 + (data[start] << 8 | data[start + 1])
            mid = 0
            if flags & _QOS_1:
                mid, body = data[body] << 8 | data[body + 1], body + 2
            if self._five:  # skip the MQTT 5 properties, which the agent does not use
                body = sum(_variable_integer(data, body)) if data[body] else body + 1
        except IndexError:
            body = end + 1
        if body > end:
            raise ValueError("a PUBLISH packet is shorter than its header")
        try:
            topic = data[start + 2 : topic_end].decode()
        except UnicodeError:
            topic = ""
        return topic, data[body:end], mid, flags & _REDELIVERED > 0, flags & _RETAINED > 0


def _variable_integer(data: bytes, at: int) -> tuple[int, int]:
    """Decode MQTT's variable-length integer. Returns its value and the offset after it."""
    if (value := data[at]) < 0x80:
        return value, at + 1
    at += 1
    value = value & 0x7F | (data[at] & 0x7F) << 7
    if data[at] < 0x80:  # two bytes are handled before the loop, as most readings need two
        return value, at + 1
    for shift in (14, 21):
        at += 1
        value |= (data[at] & 0x7F) << shift
        if data[at] < 0x80:
            return value, at + 1
    raise ValueError("a length in a packet has more than four bytes")


def acknowledgements(mids: Iterable[int]) -> bytes:
    return b"".join([_PUBACK + mid.to_bytes(2) for mid in mids])
