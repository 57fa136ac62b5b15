"""`wearline demo`"""

import argparse
import contextlib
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
from wearline_trainer.demo import sources, stage
from wearline_trainer.demo.board import Board
from wearline_trainer.demo.plant import Plant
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
        plant = Plant(
            source.training.schema, name, source.replayed, source.others, time.time() // 1
        )
        fleet = {"name": name} | _fleet(Path(folder), source, plant)
        token = secrets.token_urlsafe(18) if args.keep else None
        with stage.agent(Path(folder), url, fleet, token) as page:
            console.print(
                f"\nBroker: {url}\nFleet page: {page}\n"
                f"Replaying {len(source.replayed)} assets that it has not seen.\n"
            )
            _replay(broker_from_url(url), page, source, plant)
            if args.keep:
                with contextlib.suppress(KeyboardInterrupt):
                    _keep(broker_from_url(url), page, plant, f"Token: {token}", console)


def _fleet(folder: Path, source: sources.Source, plant: Plant) -> dict[str, Any]:
    fleet: dict[str, Any] = {"bundle": "demo.bundle", "costs": {"planned": 1, "failure": 10}}
    if len(source.facts.columns):
        source.facts.to_csv(folder / "assets.csv")
        fleet["assets"] = "assets.csv"
    if source.training.schema.clock == "usage":
        fleet["usage_per_day"] = plant.usage_per_day
    return fleet


def _replay(broker: Broker, page: str, source: sources.Source, plant: Plant) -> None:
    schema = source.training.schema
    board, count = Board(schema.unit), sum(len(record.times) for record in source.replayed)
    with temporary_client(broker) as watcher, Live(board, console=Console()):
        watcher.on_message = board.hear
        watcher.subscribe([("wearline/rul/#", 1), ("wearline/alert/#", 1)])
        publish(broker, plant.first_lives(), count / _REPLAY_SECONDS)
        time.sleep(1.0)
    ages = {one["asset"]: one["age"] for one in stage.estimates(page)}
    lives = {
        one.asset: ages[one.asset] + (one.end - one.times[-1]) / schema.ticks_per_unit
        for one in source.replayed
    }
    Console().print("", board.verdict(lives, _JUDGED_AT))


def _keep(broker: Broker, page: str, plant: Plant, token: str, console: Console) -> None:
    publish(broker, plant.repairs(), _BACKLOG_RATE)
    publish(broker, plant.present_lives(), _BACKLOG_RATE)
    console.print(
        f"\nThose are repaired now, and run beside others of all ages.\n"
        f"The page asks for the token when you acknowledge an alert or record a repair.\n"
        f"{token}\nStill running at {page}; Ctrl-C ends it."
    )
    while True:
        time.sleep(plant.pause)
        publish(broker, plant.next_readings(stage.estimates(page), time.time()), _BACKLOG_RATE)
