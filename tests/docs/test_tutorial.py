"""The tutorials' commands run as written, on free ports, and print what they show.

Each `sh` block is typed into a terminal of its own. Each `text` block must then appear in the
newest terminal, or in one that was left running.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from tests.support.needs import ROOT, program
from tests.support.waiting import free_port, until

PORTS = ("18830", "10883")  # the broker's and the fleet page's
LEFT_RUNNING = re.compile(r"mosquitto |wearline run |mosquitto_sub (?!.*-C 1)")
ASKS_FOR_THE_ESTIMATE = re.compile(r"mosquitto_sub .*-C 1")

# What may differ on another day or another processor.
VARIES = (
    r"(?<=Chosen:).*",
    r"(?<=version=)\S+",
    r"\b[0-9a-f]{8,16}\b|\d+(\.\d+)*",  # ids and numbers
    r"\w+ is #, (up|down) from #",
)


def shape(text):
    text = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", text)
    for pattern in VARIES:
        text = re.sub(pattern, "#", text)
    return re.sub(r"\s", "", text)


class Terminal:
    """A real one, because the agent logs JSON to anything else."""

    def __init__(self, commands, folder, environment):
        self.commands, self._output = commands, b""
        screen, line = os.openpty()
        self.process = subprocess.Popen(
            ["bash", "-e", "-c", commands],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=line,
            stderr=line,
            start_new_session=True,
        )
        os.close(line)
        self._reader = threading.Thread(target=self._read, args=(screen,), daemon=True)
        self._reader.start()

    def _read(self, screen):
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while data := os.read(screen, 65536):
                self._output += data
        os.close(screen)

    def text(self):
        return self._output.decode(errors="replace")

    def finish(self):
        status = self.process.wait(400)
        self._reader.join(10)
        assert status == 0, f"{self.commands}\n{self.text()}"

    def shows(self, sample):
        """`…` in the sample stands for anything."""
        return re.search(".*".join(map(re.escape, shape(sample).split("…"))), shape(self.text()))

    def close(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


class Reader:
    """Someone who follows the tutorial."""

    def __init__(self, folder):
        tools = [sys.executable, *map(program, ("mosquitto", "mosquitto_sub", "mosquitto_pub"))]
        path = os.pathsep.join([*(str(Path(one).parent) for one in tools), os.environ["PATH"]])
        self._folder, self._environment = folder, os.environ | {"PATH": path}
        self.terminals = []

    def type(self, commands):
        self.terminals.append(Terminal(commands, self._folder, self._environment))
        if not LEFT_RUNNING.match(commands):
            self.terminals[-1].finish()

    def sees(self, sample):
        newest = self.terminals[-1]
        running = [one for one in self.terminals if LEFT_RUNNING.match(one.commands)]
        assert all(one.process.poll() is None for one in running), self.screens()
        if any(one.shows(sample) for one in (newest, *running)):
            return True
        if ASKS_FOR_THE_ESTIMATE.match(newest.commands):  # sooner than a person could type it
            self.terminals.pop()
            self.type(newest.commands)
        return False

    def waits_for(self, sample):
        until(lambda: self.sees(sample), lambda: f"{sample}\nin\n{self.screens()}", 200)

    def screens(self):
        return "\n".join(f"$ {one.commands}{one.text()}" for one in self.terminals)


@pytest.fixture
def reader(tmp_path):
    reader = Reader(tmp_path)
    yield reader
    for terminal in reader.terminals:
        terminal.close()


@pytest.mark.parametrize(
    ("name", "report", "verdict"),
    [
        ("healthy-history", "backtest.html", "It warned of 2 of 3 faults"),
        ("failures", "report.html", "This model is worth using."),
    ],
)
def test_a_tutorial_leads_to_an_alert(reader, tmp_path, name, report, verdict):
    text = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text()
    ports = {port: str(free_port()) for port in PORTS}
    assert all(port in text for port in PORTS)
    text = re.sub("|".join(PORTS), lambda port: ports[port[0]], text)

    for kind, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", text):
        {"sh": reader.type, "text": reader.waits_for}[kind](block)

    assert '"state":"firing"' in reader.screens()
    assert verdict in (tmp_path / report).read_text()
