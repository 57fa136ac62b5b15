"""The broker and the agent that the demo runs against, both on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import iotcore

TOPIC = "plant/{asset}/telemetry"
_START_SECONDS = 300.0  # long enough to compile the kernels on a slow machine


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as line:
        return line.getsockname()[1]


def get(address: str) -> bytes:
    # Ignore any proxy in the environment, because the agent is on loopback.
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(address, timeout=30) as answer:
        return answer.read()


def estimates(page: str) -> list[dict[str, Any]]:
    return json.loads(get(f"{page}api/assets"))


@contextlib.contextmanager
def broker() -> Iterator[str]:
    port = free_port()
    with iotcore.Broker(port=port, listen="127.0.0.1", max_payload_size=2**20):
        yield f"mqtt://127.0.0.1:{port}"


@contextlib.contextmanager
def agent(folder: Path, url: str, fleets: list[dict[str, Any]], token: str | None) -> Iterator[str]:
    """Yields the page's address once the agent has subscribed. A `token` turns writing on."""
    http, config, logs = f"127.0.0.1:{free_port()}", folder / "agent.yaml", folder / "agent.log"
    settings = {
        "mqtt": {"url": url, "version": "3.1.1"},
        "http": http,
        "publish": {"min_interval": 0.25},
    }
    if token:
        (folder / "token").write_text(token)  # only its owner can read the folder
        settings["http_token_file"] = "token"
    config.write_text(json.dumps(settings | {"fleets": fleets}))
    with logs.open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "wearline", "run", "-c", config], stderr=log
        )
    try:
        deadline = time.monotonic() + _START_SECONDS
        while not _is_ready(f"http://{http}/readyz"):
            if process.poll() is not None or time.monotonic() > deadline:
                raise ChildProcessError(f"the agent did not start: {logs.read_text()[-500:]}")
            time.sleep(0.2)
        yield f"http://{http}/"
    finally:
        process.terminate()
        process.wait()


def _is_ready(address: str) -> bool:
    try:
        return bool(get(address))
    except OSError:
        return False
