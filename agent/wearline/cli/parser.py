"""The commands and their flags."""

import argparse
import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from wearline.cli.flags import adder
from wearline.cli.history_flags import add_file_flags, add_replay_flags, add_role_flags
from wearline.cli.init_flags import add_init_flags
from wearline.cli.waveform_flags import add_diagnose_flags
from wearline.errors import InputError
from wearline.formats.catalog import TRAINED
from wearline.text.durations import has_unit
from wearline.text.typed import ABOVE_ZERO
from wearline.version import __version__

_AGENT, _TRAINER = "wearline.cli", "wearline_trainer.commands"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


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


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="wearline", description="How long each machine has left, and how sure that is."
    )
    parser.add_argument("--version", action="version", version=f"wearline {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, home, add_flags, summary in (
        ("init", _AGENT, add_init_flags, "write a first config, from an export or a broker"),
        ("train", _TRAINER, _train, "fit a model to a fleet's history"),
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
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        command.set_defaults(module=f"{home}.{name}")
        add_flags(command)
    return parser


def _train(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("history", "HISTORY", "files or folders", nargs="*", type=Path)
    add("-o --output", "BUNDLE", required=True, type=Path)
    add("--model", "NAME", f"{', '.join(TRAINED)} (default: auto)", choices=TRAINED, default="auto")
    add("--seed", "N", type=_at_least(0, int), default=0)
    add("--set", "KEY=VALUE", "a setting of the model", action="append", default=[])
    add(
        "--step",
        "TIME",
        "the model's step, such as 6 or 6h (default: from the readings' spacing)",
        type=_duration(),
    )
    add("--report", "FILE.html", "write a report on held-out assets", type=Path)
    add("--scheduler", "ADDRESS", "train on this Dask cluster")
    add = adder(parser.add_argument_group("for the model anomaly"))
    for flag, value, about in (
        ("--component", "NAME=A,B", "sensors that get their own score and alert"),
        ("--harmful", "SENSOR=SIDE", "high, low or both, such as '*_c=high', or just high for all"),
        ("--exclude", "FROM..TO", "a time that was not healthy, or ASSET:FROM..TO"),
    ):
        add(flag, value, f"{about}; may be repeated", action="append")
    add("--after-start", "TIME", "do not judge for so long after a stop", type=_duration(0))
    add_role_flags(parser)
    add_file_flags(parser)


def _bundle_and_readings(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("bundle", "BUNDLE", type=Path)
    add("readings", "READINGS", nargs="+", type=Path)
    add("--cap", "TIME", "use min(RUL, TIME)", type=_duration())
    add_file_flags(parser)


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


def _costs(parser: argparse.ArgumentParser, **lead_time: Any) -> None:
    add, about = adder(parser), "from the decision to the replacement, such as 60 or 60d"
    add("--costs", "PLANNED:FAILURE", "of a replacement (default: 1:10)", default="1:10")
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
    _costs(parser, default=0.0, type=_duration(0))
    add("-c --config", "FILE", "score the alert rules and costs of this agent config", type=Path)
    add("--json", action="store_true")
    add("--report", "FILE.html", type=Path)


def _inspect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE")
    parser.add_argument("--json", action="store_true")


def _agent(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("-c --config", "FILE", type=Path)
    add("--broker", "URL", "such as mqtt://localhost:1883")
    add("--bundle", "FILE", "for one fleet, in place of a config", type=Path)
    add("--topic", "PATTERN", "such as 'plant/{asset}/telemetry'")
    add("--state-dir", "DIR", "default: wearline-state", type=Path)
    add("--http", "HOST:PORT", "default: 127.0.0.1:10883")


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
    add("-c --config", "FILE", required=True, type=Path)
    add("--within", "TIME", "such as 12h, 30d or 8w (default: 30d)", default="30d")
    add("--fleet", "NAME", "only this fleet")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true")
    form.add_argument("--csv", action="store_true")


def _compare(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("old", "OLD", "the bundle in use", type=Path)
    add("new", "NEW", "the one that might replace it", type=Path)
    add("readings", "HISTORY", "files or folders", nargs="+", type=Path)
    add("--since", "TIME", "score only the forecasts from this date on")
    _costs(parser, default="0")
    add("--json", action="store_true")
    add_file_flags(parser)


def _replay(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("readings", "READINGS", nargs="+", type=Path)
    add("--broker", "URL", required=True)
    add("--topic", "PATTERN", "such as 'plant/{asset}/telemetry'", required=True)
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
    about = "or a folder, for a plant's three exports"
    add("-o --output", "FILE", about, required=True, type=Path)
    add("--assets", "N", "default: 40", type=_at_least(1, int), default=40)
    add("--seed", "N", type=_at_least(0, int), default=0)
    add("--clock", choices=("usage", "wall"), default="usage", help="cycles, or hourly timestamps")


def _store_flags(parser: argparse.ArgumentParser) -> None:
    place = parser.add_mutually_exclusive_group(required=True)
    place.add_argument("-c", "--config", type=Path, metavar="FILE")
    place.add_argument("--state-dir", type=Path, metavar="DIR")
    parser.add_argument("--fleet", metavar="NAME", help="only this fleet")


def _state(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    export = actions.add_parser("export", help="write a stopped agent's assets to a file")
    export.add_argument("-o", "--output", required=True, type=Path, metavar="FILE")
    export.add_argument("--remove", action="store_true", help="and take them out of this agent")
    adopt = actions.add_parser("import", help="add exported assets to a stopped agent")
    adopt.add_argument("files", nargs="+", type=Path, metavar="FILE")
    for action in (export, adopt):
        _store_flags(action)
        add = adder(action)
        add("--asset", "ID", "only this asset; may be repeated", action="append")
        add("--shard", "I/N", "only the assets of NATS partition I out of N")


def _history(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    export = actions.add_parser("export", help="as a CSV file that `train` reads")
    export.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: stdout")
    _store_flags(export)
    adopt = actions.add_parser("import", help="start a stopped agent's assets from their past")
    adopt.set_defaults(module=f"{_TRAINER}.history_import")
    adopt.add_argument("readings", nargs="+", type=Path, metavar="FILE", help="files or folders")
    adopt.add_argument("-c", "--config", required=True, type=Path, metavar="FILE")
    adopt.add_argument("--fleet", metavar="NAME", help="if the config has several")
    add_file_flags(adopt)


def _demo(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("--history", "FILE", "use this in place of simulated pumps", nargs="+", type=Path)
    add("--keep", action="store_true", help="leave it running until Ctrl-C")
    add_role_flags(parser)
    add_file_flags(parser)
