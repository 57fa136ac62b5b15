"""`wearline replay`"""

import argparse

from wearline.config.broker import broker_from_url
from wearline.errors import InputError
from wearline.ingest.topics import TopicPattern, is_text, quote_level
from wearline_trainer.commands import print_notes
from wearline_trainer.history.read import ReadOptions, read_with_events
from wearline_trainer.replaying import messages, publish, spooled


def run(args: argparse.Namespace) -> None:
    broker, pattern, notes = broker_from_url(args.broker), TopicPattern(args.topic), list[str]()
    sheet, events, bursts = read_with_events(args.readings, ReadOptions.from_args(args), notes)
    print_notes(notes)
    if events and not args.fleet:
        raise InputError("events are sent to one fleet of the agent; give its name with --fleet")
    topic = f"{args.event_prefix}/{quote_level(args.fleet)}" if events else ""
    if events and not (is_text(topic) and set("+#").isdisjoint(topic)):
        raise InputError(f"--event-prefix {args.event_prefix!r}: this cannot start a topic")
    with spooled(bursts) as sent_as:
        count = publish(broker, messages(sheet, pattern, events, topic, sent_as), args.rate)
    more = f", {len(events)} of them events on {topic}/" if events else ""
    print(f"Published {count} messages for {len(set(sheet.assets))} assets{more}.")
