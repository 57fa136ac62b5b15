"""Where estimates and alerts go: a module for each output, behind the interface in `base`."""

from typing import Any

from wearline.config import Config
from wearline.outputs.alert_log import AlertLog
from wearline.outputs.home_assistant import HomeAssistant
from wearline.outputs.mqtt import Mqtt
from wearline.outputs.sparkplug import SparkplugNode


def wanted_outputs(config: Config) -> list[tuple[Any, ...]]:
    """Each output as (class, arguments after the context). A reload keeps unchanged outputs."""
    wanted: list[tuple[Any, ...]] = [(AlertLog,)]
    if config.home_assistant:  # Home Assistant must discover an asset before its estimate arrives
        wanted.append((HomeAssistant, config.home_assistant, config.prefix))
    wanted.append((Mqtt, config.prefix))
    if config.sparkplug_node:
        wanted.append((SparkplugNode, config.broker, *config.sparkplug_node))
    return wanted
