"""Logs on stderr, as JSON unless stderr is a terminal."""

import contextlib
import logging
import os
import select
import time
from typing import Any

import structlog

_QUIET_SECONDS = 30.0  # between warnings of one kind, so that a flood cannot fill the disk
_STDERR = 2

log: Any = structlog.get_logger()


def configure(level: str = "info") -> None:
    on_terminal = os.isatty(_STDERR)
    renderer = (
        structlog.dev.ConsoleRenderer(repr_native_str=True)
        if on_terminal
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,  # without local variables, which may be secrets
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=lambda *_: _Stderr(),
    )


class _Stderr:
    """Drops log lines rather than block or fail when the disk is full or a pipe is not read."""

    def msg(self, line: str) -> None:
        data = f"{line}\n".encode(errors="backslashreplace")
        with contextlib.suppress(OSError, ValueError):
            # A pipe that is ready for writing has room for PIPE_BUF bytes, so this never blocks.
            for start in range(0, len(data), select.PIPE_BUF):
                if not select.select([], [_STDERR], [], 0)[1]:
                    return
                os.write(_STDERR, data[start : start + select.PIPE_BUF])

    debug = info = warning = error = critical = msg


class Throttle:
    """Logs each kind of warning at most once in a while, with a count of those it skipped."""

    def __init__(self) -> None:
        self._kinds: dict[tuple[str, Any], list[float]] = {}

    def warning(self, event: str, kind: Any = None, **fields: Any) -> None:
        state = self._kinds.setdefault((event, kind), [0.0, 0])
        if time.monotonic() < state[0]:
            state[1] += 1
            return
        log.warning(event, **fields, **({"not_logged": state[1]} if state[1] else {}))
        state[:] = time.monotonic() + _QUIET_SECONDS, 0
