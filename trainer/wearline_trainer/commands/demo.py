"""`wearline demo`"""

import argparse
import contextlib
import heapq
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from wearline.config.broker import Broker, broker_from_url
from wearline.mqtt.client import temporary_client
from wearline_trainer.demo import compressors, sources, stage
from wearline_trainer.demo.board import Board
from wearline_trainer.demo.compressors import Compressors
from wearline_trainer.demo.plant import Message, Plant
from wearline_trainer.history.read import ReadOptions, read_history
from wearline_trainer.replaying import publish
from wearline_trainer.training import train_bundle
from wearline_trainer.work import Context

_REPLAY_SECONDS = 12.0  # The replay is slow enough to follow by eye.
_JUDGED_AT = 0.7  # By this share of a life wear shows, and there is still time to act.
_BACKLOG_RATE = 2000.0  # The embedded broker drops messages that come faster than the agent reads.

# While this process trains, the other core compiles the kernels that only the agent uses.
_COMPILE = "from wearline.precompile import precompile; precompile()"


def run(args: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    options = ReadOptions.from_args(args)
    console = Console(highlight=False, markup=False, soft_wrap=True)
    if args.history is None:
        console.print("Simulating a fleet of pumps that wear out under a changing load.")
        name, source = "pumps", sources.simulated(options)
    else:
        name, source = "demo", sources.from_history(read_history(args.history, options), options)
    with tempfile.TemporaryDirectory(prefix="wearline-demo-") as folder, stage.broker() as url:
        with subprocess.Popen([sys.executable, "-c", _COMPILE]):
            lives = len(source.training.records)
            console.print(f"Training on {lives} lives. The first run also compiles the kernels.")
            bundle = train_bundle(source.training, Context(verbose=True))
        (Path(folder) / "demo.bundle").write_bytes(bundle.to_bytes())
        now = time.time() // 1
        plant = Plant(source.training.schema, name, source.replayed, source.others, now)
        scored = Compressors(now) if args.history is None else None
        fleets = [{"name": name, "topic": stage.TOPIC} | _fleet(Path(folder), source, plant)]
        fleets += [compressors.FLEET] if scored else []
        token = secrets.token_urlsafe(18) if args.keep else None
        with stage.agent(Path(folder), url, fleets, token) as page:
            console.print(
                f"\nBroker: {url}\nFleet page: {page}\n"
                f"Replaying {len(source.replayed)} assets that it has not seen.\n"
            )
            if scored:
                console.print(
                    "The compressors beside them have no history. Each learns how it runs\n"
                    "when healthy, and then gets a score. One has a bearing that starts to wear.\n"
                )
            beside = list(scored.readings_until(now)) if scored else []
            _replay(broker_from_url(url), page, source, plant, beside)
            if args.keep:
                with contextlib.suppress(KeyboardInterrupt):
                    _keep(broker_from_url(url), page, plant, scored, f"Token: {token}", console)


def _fleet(folder: Path, source: sources.Source, plant: Plant) -> dict[str, Any]:
    fleet: dict[str, Any] = {"bundle": "demo.bundle", "costs": {"planned": 1, "failure": 10}}
    if len(source.facts.columns):
        source.facts.to_csv(folder / "assets.csv")
        fleet["assets"] = "assets.csv"
    if source.training.schema.clock == "usage":
        fleet["usage_per_day"] = plant.usage_per_day
    return fleet


def _interleaved(*streams: list[Message]) -> list[Message]:
    """Each stream keeps its order, and all end together."""
    spread = ([(i / len(own), one) for i, one in enumerate(own)] for own in streams)
    return [message for _, message in heapq.merge(*spread)]


def _replay(
    broker: Broker, page: str, source: sources.Source, plant: Plant, beside: list[Message]
) -> None:
    schema = source.training.schema
    board, messages = Board(schema.unit), _interleaved(list(plant.first_lives()), beside)
    with temporary_client(broker) as watcher, Live(board, console=Console()):
        watcher.on_message = board.hear
        watcher.subscribe([("wearline/rul/#", 1), ("wearline/alert/#", 1)])
        publish(broker, messages, len(messages) / _REPLAY_SECONDS)
        time.sleep(1.0)
    ages = {one["asset"]: one["age"] for one in stage.estimates(page)}
    lives = {
        one.asset: ages[one.asset] + (one.end - one.times[-1]) / schema.ticks_per_unit
        for one in source.replayed
    }
    Console().print("", board.verdict(lives, _JUDGED_AT))
    for line in board.score_alerts():
        Console().print("", "The first alert from a score:", line, sep="\n")


def _keep(
    broker: Broker,
    page: str,
    plant: Plant,
    scored: Compressors | None,
    token: str,
    console: Console,
) -> None:
    publish(broker, plant.repairs(), _BACKLOG_RATE)
    publish(broker, plant.present_lives(), _BACKLOG_RATE)
    console.print(
        f"\nThe worn-out assets are repaired now, and run beside others of all ages.\n"
        f"The page asks for the token when you acknowledge an alert or record a repair.\n"
        f"{token}\nStill running at {page}; Ctrl-C ends it."
    )
    while True:
        time.sleep(plant.pause)
        messages = list(plant.next_readings(stage.estimates(page), time.time()))
        messages += scored.readings_until(time.time()) if scored else []
        publish(broker, messages, _BACKLOG_RATE)
