"""The flags of `wearline init`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wearline.cli.flags import adder
from wearline.cli.history_flags import USUAL_FILE_FLAGS, add_file_flags


class _Files(argparse.Action):
    """Only the trainer can read an export. Listening needs none of its extras."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        namespace.readings = values
        if values:
            namespace.module = "wearline_trainer.commands.init"


def add_init_flags(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    about = "an export, with any log of faults or work orders; files or folders"
    add("readings", "FILE", about, nargs="*", type=Path, action=_Files)
    add("-o --output", "FILE", "a new file (default: agent.yaml)", type=Path, default="agent.yaml")
    add("--broker", "URL", "such as mqtt://localhost:1883")
    add("--listen", "SECONDS", "in place of an export, guess from what the broker carries")
    add(
        "--topic", "PATTERN", "such as 'plant/{asset}/telemetry', or 'plant/#' to listen only there"
    )
    add_file_flags(parser, usual=(*USUAL_FILE_FLAGS, "--timezone"))


def file_flags(args: argparse.Namespace) -> Iterator[tuple[str, Any]]:
    """Each flag that was given to say how files are read, with its value."""
    parser = argparse.ArgumentParser()
    add_file_flags(parser)
    for name in vars(parser.parse_args([])):
        given = getattr(args, name)
        for value in given if isinstance(given, list) else [given] * (given is not None):
            yield f"--{name.replace('_', '-')}", value
