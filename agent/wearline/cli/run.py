"""`wearline run`"""

import argparse
import gc
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wearline.errors import InputError
from wearline.runtime.memory import map_large_arrays

if TYPE_CHECKING:
    from wearline.config import Config

_FLAGS = {
    "mqtt.url": "--broker",
    "fleets[0].bundle": "--bundle",
    "fleets[0].topic": "--topic",
    "http": "--http",
}


def config_from(args: argparse.Namespace) -> "Config":
    from wearline.config import load_config, read_config

    given: dict[str, Any] = {
        "mqtt": args.broker and {"url": args.broker},
        "state_dir": args.state_dir and str(args.state_dir.absolute()),
        "http": args.http,
    }
    given = {key: value for key, value in given.items() if value}
    if args.config:
        if args.bundle or args.topic:
            raise InputError("--bundle and --topic are for running without a config")
        return load_config(args.config, given)
    if missing := [f"--{key}" for key in ("broker", "bundle", "topic") if not getattr(args, key)]:
        raise InputError(f"give -c agent.yaml, or else {' and '.join(missing)}")
    given["fleets"] = [{"bundle": str(args.bundle), "topic": args.topic}]
    try:
        return read_config(given, "", Path())
    except InputError as error:
        key, _, problem = str(error).partition(": ")
        raise InputError(f"{_FLAGS.get(key, key)}: {problem}") from None


def keep_light() -> None:
    """Save memory by hiding scipy and rich, which numba and structlog import if they can."""
    for name in ("scipy", "rich"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    gc.set_threshold(200_000)  # At the default, the collector runs many times during imports.
    map_large_arrays()


def _fill_closed_streams() -> None:
    """Open /dev/null on closed standard streams, so that no later file becomes stderr by accident."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


def run(args: argparse.Namespace) -> None:
    _fill_closed_streams()
    signals: set[int] = set()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda caught, _frame: signals.add(caught))
    keep_light()
    from wearline.runtime.daemon import Daemon

    Daemon(lambda: config_from(args), signals).run()
