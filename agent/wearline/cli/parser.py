"""The commands and their flags."""

import argparse
import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wearline.cli.backtest_flags import add_backtest_flags, add_warning_window
from wearline.cli.flags import Default, DefaultText, adder
from wearline.cli.help import Parser
from wearline.cli.history_flags import (
    USUAL_FILE_FLAGS,
    add_file_flags,
    add_replay_flags,
    add_role_flags,
)
from wearline.cli.init_flags import add_init_flags
from wearline.cli.waveform_flags import add_diagnose_flags
from wearline.formats.catalog import TRAINED
from wearline.text.durations import has_unit
from wearline.text.typed import ABOVE_ZERO
from wearline.version import __version__

_AGENT, _TRAINER = "wearline.cli", "wearline_trainer.commands"
_BUNDLE, _CONFIG = "a model that `train` wrote", "the agent's config"
_JSON, _SEED = "print JSON, for a script", "of the random numbers (default: 0)"


def _at_least(low: float, kind: type = float) -> Callable[[str], Any]:
    wanted = "a number above 0" if low else "a number from 0 up"
    wanted = f"a whole number from {low:g} up" if kind is int else wanted

    def number(text: str) -> Any:
        with contextlib.suppress(ValueError):
            if low <= kind(text) < (2**32 if kind is int else math.inf):
                return kind(text)
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return number


def _duration(low: float = ABOVE_ZERO) -> Callable[[str], Any]:
    """A duration with a unit stays text, since only the command knows the bundle's unit."""
    return lambda text: text if has_unit(text) else _at_least(low)(text)


def _add_command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
    )


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="wearline", description="How long each machine has left, and how sure that is."
    )
    parser.add_argument("--version", action="version", version=f"wearline {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, home, add_flags, summary in (
        ("init", _AGENT, add_init_flags, "write a first config, from an export or a broker"),
        ("train", _TRAINER, _train, "fit a model to a fleet's history"),
        (
            "backtest",
            _TRAINER,
            add_backtest_flags,
            "say what a config would have caught, and missed",
        ),
        ("predict", _TRAINER, _predict, "estimate remaining life for the readings in a file"),
        ("evaluate", _TRAINER, _evaluate, "score a bundle against what really happened"),
        ("compare", _TRAINER, _compare, "say whether a new bundle beats the old one"),
        (
            "diagnose",
            _TRAINER,
            add_diagnose_flags,
            "name the bearing fault in one burst of vibration",
        ),
        ("inspect", _AGENT, _inspect, "show what is in a bundle"),
        ("run", _AGENT, _agent, "follow live readings over MQTT"),
        ("check", _AGENT, _check, "validate a config, and see what arrives"),
        ("compile", _AGENT, _compile, "make the agent smaller and quicker to start"),
        ("plan", _AGENT, _plan, "list what to replace within a period, and the spares"),
        ("replay", _TRAINER, _replay, "publish a history file as devices would"),
        ("simulate", _TRAINER, _simulate, "write a simulated fleet's history"),
        ("state", _AGENT, _state, "move assets between agents"),
        ("history", _AGENT, _history, "start an agent from history, or export what it has seen"),
        ("demo", _TRAINER, _demo, "the whole loop, on an embedded broker"),
    ):
        command = _add_command(commands, name, summary)
        command.set_defaults(module=f"{home}.{name}")
        add_flags(command)
    return parser


def _train(parser: argparse.ArgumentParser) -> None:
    add, rare = adder(parser), adder(parser, usual=())
    add("history", "HISTORY", "files or folders", nargs="*", type=Path)
    add("-o --output", "BUNDLE", "the file to write the model to", required=True, type=Path)
    add("--model", "NAME", f"{', '.join(TRAINED)} (default: auto)", choices=TRAINED, default="auto")
    rare("--seed", "N", _SEED, type=_at_least(0, int), default=0)
    rare("--set", "KEY=VALUE", "a setting of the model", action="append", default=[])
    rare(
        "--step",
        "TIME",
        "the model's step, such as 6 or 6h (default: from the readings' spacing)",
        type=_duration(),
    )
    add("--report", "FILE.html", "write a report on held-out assets", type=Path)
    about = "with timestamps: take an asset to be new when its readings begin, as on a test rig"
    rare("--starts-new", action="store_true", help=about)
    rare("--scheduler", "ADDRESS", "train on this Dask cluster")
    add = adder(parser.add_argument_group("for the model anomaly"), usual=())
    for flag, value, about in (
        ("--component", "NAME=A,B", "sensors that get their own score and alert"),
        ("--harmful", "SENSOR=SIDE", "high, low or both, such as '*_c=high', or just high for all"),
        ("--exclude", "FROM..TO", "a time that was not healthy, or ASSET:FROM..TO"),
    ):
        add(flag, value, f"{about}; may be repeated", action="append")
    add("--after-start", "TIME", "do not judge for so long after a stop", type=_duration(0))
    add_role_flags(parser)
    add_file_flags(parser, usual=(*USUAL_FILE_FLAGS, "--threshold"))


def _bundle_and_readings(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("bundle", "BUNDLE", _BUNDLE, type=Path)
    add("readings", "READINGS", "files or folders", nargs="+", type=Path)
    adder(parser, usual=())("--cap", "TIME", "use min(RUL, TIME)", type=_duration())


def _predict(parser: argparse.ArgumentParser) -> None:
    _bundle_and_readings(parser)
    add = adder(parser)
    add("--last", action="store_true", help="one row an asset")
    add("--detail", action="store_true", help="add the stage, the wear index and the shocks")
    add("--horizons", "TIMES", "add the chance of failure within each, such as 7d,30d")
    add(
        "--what-if",
        "NAME=VALUE",
        "forecast as if a condition changed now, such as load=80; may be repeated",
        action="append",
    )
    add_file_flags(parser)


def _costs(parser: argparse.ArgumentParser, **lead_time: Any) -> None:
    add, about = adder(parser), "from the decision to the replacement, such as 60 or 60d"
    add(
        "--costs",
        "PLANNED:FAILURE",
        "of a replacement (default: 1:10)",
        default=DefaultText("1:10"),
    )
    add("--lead-time", "TIME", about, **lead_time)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    _bundle_and_readings(parser)
    add = adder(parser)
    add(
        "--truth",
        "FILE",
        "the RUL at each asset's last row: asset,rul or a number a line",
        type=Path,
    )
    add(
        "--labels",
        "COLUMN",
        "for anomaly: the column that is not 0 during a fault (default: found by its name)",
    )
    add_warning_window(parser)
    _costs(parser, default=0.0, type=_duration(0))
    add("-c --config", "FILE", "score the alert rules and costs of this agent config", type=Path)
    add("--json", help=_JSON, action="store_true")
    add("--report", "FILE.html", "write a report with charts", type=Path)
    add_file_flags(parser)


def _inspect(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("bundle", "BUNDLE", _BUNDLE, type=Path)
    add("--json", help=_JSON, action="store_true")


def _agent(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("-c --config", "FILE", _CONFIG, type=Path)
    add("--broker", "URL", "the MQTT broker, such as mqtt://localhost:1883")
    add("--bundle", "FILE", "for one fleet, in place of a config", type=Path)
    add("--topic", "PATTERN", "where readings arrive, such as 'plant/{asset}/telemetry'")
    add("--state-dir", "DIR", "where it saves what it knows (default: wearline-state)", type=Path)
    add("--http", "HOST:PORT", "of the fleet page (default: 127.0.0.1:10883)")


def _check(parser: argparse.ArgumentParser) -> None:
    _agent(parser)
    add = adder(parser)
    add("--listen", "SECONDS", "show what arrives, and how it is read", type=_duration())
    add("--notify", action="store_true", help="send a test to each target of `notify`")


def _compile(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add(
        "bundles",
        "BUNDLE",
        "only what these need, which is quicker (default: every model)",
        nargs="*",
        type=Path,
    )
    add("--portable", action="store_true", help="for any CPU of this kind, though a little slower")
    parser.epilog = "The module goes beside the installed code, or in the folder WEARLINE_KERNELS."


def _plan(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("-c --config", "FILE", _CONFIG, required=True, type=Path)
    add("--within", "TIME", "the period, such as 12h, 30d or 8w (default: 30d)", default="30d")
    add("--fleet", "NAME", "only this fleet")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help=_JSON)
    form.add_argument("--csv", action="store_true", help="print CSV, for a spreadsheet")


def _compare(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("old", "OLD", "the bundle in use", type=Path)
    add("new", "NEW", "the one that might replace it", type=Path)
    add("readings", "HISTORY", "files or folders", nargs="+", type=Path)
    add("--since", "TIME", "score only the forecasts from this date on")
    add_warning_window(parser)
    _costs(parser, default="0")
    add("--json", help=_JSON, action="store_true")
    add_file_flags(parser)


def _replay(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("readings", "READINGS", "files or folders", nargs="+", type=Path)
    add("--broker", "URL", "the MQTT broker, such as mqtt://localhost:1883", required=True)
    add("--topic", "PATTERN", "where to publish, such as 'plant/{asset}/telemetry'", required=True)
    add(
        "--rate",
        "N",
        "messages a second; 0 for no limit (default: 1000)",
        type=_at_least(0),
        default=1000.0,
    )
    add_replay_flags(parser)
    add_file_flags(parser)


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    about = "a file of pumps that run to failure, or a folder for a plant's exports"
    add("-o --output", "FILE", about, required=True, type=Path)
    about = "write a folder with two years of compressors that seldom fail, through the seasons"
    add("--healthy", help=about, action="store_true")
    about = "how many machines (default: 40, or 4 with --healthy)"
    add("--assets", "N", about, type=_at_least(1, int), default=Default(40))
    add("--seed", "N", _SEED, type=_at_least(0, int), default=0)
    about = "in a file of pumps: cycles (the default), or hourly timestamps"
    add("--clock", help=about, choices=("usage", "wall"), default="usage")


def _store_flags(parser: argparse.ArgumentParser) -> None:
    place = parser.add_mutually_exclusive_group(required=True)
    place.add_argument("-c", "--config", type=Path, metavar="FILE", help=_CONFIG)
    place.add_argument("--state-dir", type=Path, metavar="DIR", help="or the folder of its state")
    parser.add_argument("--fleet", metavar="NAME", help="only this fleet")


def _state(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    export = _add_command(actions, "export", "write a stopped agent's assets to a file")
    export.add_argument(
        "-o", "--output", required=True, type=Path, metavar="FILE", help="the file to write"
    )
    export.add_argument("--remove", action="store_true", help="and take them out of this agent")
    adopt = _add_command(actions, "import", "add exported assets to a stopped agent")
    adopt.add_argument("files", nargs="+", type=Path, metavar="FILE", help="from `state export`")
    for action in (export, adopt):
        _store_flags(action)
        add = adder(action)
        add("--asset", "ID", "only this asset; may be repeated", action="append")
        add("--shard", "I/N", "only the assets of NATS partition I out of N")


def _history(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    export = _add_command(
        actions, "export", "write what an agent has seen, as CSV that `train` reads"
    )
    export.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the file to write (default: stdout)"
    )
    _store_flags(export)
    adopt = _add_command(actions, "import", "start a stopped agent's assets from their past")
    adopt.set_defaults(module=f"{_TRAINER}.history_import")
    adopt.add_argument("readings", nargs="+", type=Path, metavar="FILE", help="files or folders")
    adopt.add_argument("-c", "--config", required=True, type=Path, metavar="FILE", help=_CONFIG)
    adopt.add_argument("--fleet", metavar="NAME", help="if the config has several")
    add_file_flags(adopt)


def _demo(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("--history", "FILE", "use this in place of simulated machines", nargs="+", type=Path)
    add("--keep", action="store_true", help="leave it running until Ctrl-C")
    add_role_flags(parser, usual=())
    add_file_flags(parser, usual=())
