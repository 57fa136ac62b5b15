"""Putting a new config in force. Until all of it has loaded, the old one stays."""

from collections.abc import Callable

from wearline.config import Config
from wearline.errors import InputError
from wearline.ingest.topics import covers
from wearline.mqtt.subscriptions import fleet_filter, stored_filters
from wearline.runtime.pipeline import Pipeline
from wearline.storage.database import CannotWrite
from wearline.storage.durable_state import DurableState
from wearline.storage.store import Store
from wearline.telemetry import logs
from wearline.telemetry.logs import log


def adopt(state: DurableState, config: Config) -> None:
    _check_names(state.store, config)
    state.kept_lives = config.kept_lives
    state.adopt({fleet.name: fleet.settings for fleet in config.fleets})


def _check_names(store: Store, config: Config) -> None:
    """Refuse a renamed bundle file for a fleet with no `name`, as its assets would start anew."""
    stored = store.fleets_with_assets()
    left = [name for name in stored if name not in [fleet.name for fleet in config.fleets]]
    for fleet in config.fleets if left else ():
        same_topic = any(covers(one, fleet_filter(fleet)) for one in stored_filters(store))
        if not fleet.is_named and fleet.name not in stored and same_topic:
            raise InputError(
                f"the state has a fleet {left[0]!r}, but this one is named {fleet.name!r} after its "
                f"bundle's file. To keep the assets, give it `name: {left[0]}` or call the file "
                f"{left[0]}.bundle. To start afresh, give it any other name or another state directory"
            )


def reload(pipeline: Pipeline, load: Callable[[], Config]) -> None:
    old = pipeline.config
    try:
        config = load()
        if (config.state_dir, config.http) != (old.state_dir, old.http):
            raise InputError("state_dir and http change only with a restart")
        with pipeline.lock:
            pipeline.committer.commit()  # all that was fed must be committed before a checkpoint
            if pipeline.committer.error:
                raise InputError(pipeline.committer.error)
            adopt(pipeline.state, config)
    except Exception as error:  # whatever the cause, the fleets in force are untouched
        if isinstance(error, CannotWrite):
            pipeline.committer.failed(error)
        pipeline.counters.reloads.labels("refused").inc()
        is_fault = not isinstance(error, InputError | CannotWrite)
        log.error(
            "the new config was refused, and the old one stays", cause=str(error), exc_info=is_fault
        )
        return
    if (old.broker, old.prefix) != (config.broker, config.prefix):
        with pipeline.lock:
            pipeline.committer.commit()
        pipeline.disconnect()
        pipeline.new_session(config)
    logs.configure(config.log_level)
    pipeline.configure(config)
    pipeline.counters.reloads.labels("ok").inc()
    log.info("reloaded", fleets={fleet.name: fleet.settings.bundle.id for fleet in config.fleets})
