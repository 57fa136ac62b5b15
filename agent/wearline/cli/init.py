"""`wearline init --listen`. The trainer has the command for an export."""

import argparse
import sys

from wearline.cli.init_flags import file_flags
from wearline.drafting import writing
from wearline.drafting.access import access_to
from wearline.drafting.bursts import SETTING_FLAGS
from wearline.drafting.heard import Wishes, draft_fleets
from wearline.drafting.survey import Survey
from wearline.errors import InputError
from wearline.ingest.sparkplug import NAMESPACE, subscription
from wearline.ingest.times import zone_named
from wearline.ingest.topics import TopicPattern
from wearline.mqtt.listen import overhear
from wearline.text.durations import parse_duration
from wearline.text.typed import ABOVE_ZERO

_LONGEST = 86400.0  # seconds of listening


def run(args: argparse.Namespace) -> None:
    if not args.broker:
        raise InputError("give an export, or --broker URL --listen 60")
    seconds = parse_duration(args.listen or "60", "s", "--listen", ABOVE_ZERO)
    if seconds > _LONGEST:
        raise InputError("--listen: must be at most a day")
    access, pattern, wishes = access_to(args.broker), TopicPattern(args.topic or "#"), _wishes(args)
    if pattern.shared:
        raise InputError("--topic: listening in a shared group would take readings from its agents")
    writing.check_new(args.output)
    survey = Survey()
    print(f"Listening for {seconds:g} s…", file=sys.stderr, flush=True)
    wanted = subscription(pattern) if pattern.levels[0] == NAMESPACE else pattern.filter
    overhear(access.broker, [wanted], seconds, survey.hear)
    drafts, notes = draft_fleets(survey, wishes._replace(pattern=pattern))
    writing.create(args.output, writing.config_text(access, drafts))
    print(*writing.report(args.output, access, drafts), sep="\n")
    print("", *map(writing.paragraph, notes), sep="\n")
    print("\nNext, see how the messages are read, and start the agent:")
    print(writing.command("check", "-c", args.output, "--listen", f"{seconds:g}"))
    print(writing.command("run", "-c", args.output))


def _wishes(args: argparse.Namespace) -> Wishes:
    given = dict(file_flags(args))
    if others := [flag for flag in given if flag not in ("--timezone", *SETTING_FLAGS)]:
        raise InputError(f"{others[0]} says how to read an export, and none is given")
    zone_named(args.timezone or "UTC")
    settings = {key: given[flag] for flag, key in SETTING_FLAGS.items() if flag in given}
    return Wishes(timezone=args.timezone, waveform=settings)
