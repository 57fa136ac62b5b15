"""Only damage sets a store aside. After any other failure it is as it was."""

import signal
import sys
from pathlib import Path

import pytest

from tests.fixtures.reopening import unpack
from tests.support.commands import refusal, wearline
from tests.support.fleets import after, figures, messages, unseen
from tests.support.stores import dump, query
from wearline.formats import versions
from wearline.formats.packing import pack_checked, unpack_checked

RELEASED = Path(__file__).parents[1] / "fixtures/format-1/site"

# Makes the nth call of a function fail, or kills the process there.
FAULTY = """
import importlib, itertools, os, sys
from wearline.cli import main
from wearline.cli.run import keep_light
keep_light()
module, name, nth, fault = sys.argv[1:5]
home = importlib.import_module("wearline." + module)
real, calls = getattr(home, name), itertools.count(1)
def faulty(*arguments):
    if next(calls) == int(nth):
        exec(fault)
    return real(*arguments)
setattr(home, name, faulty)
sys.exit(main(sys.argv[5:]))
"""


def start_with_a_fault(agent, *fault):
    command, agent.command = agent.command, [sys.executable, "-c", FAULTY, *fault]
    status = agent.start(ready=False).process.wait(300)
    agent.command = command
    return status


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (("formats.migrations", "upgrade_asset", "20", "raise KeyError('bug')"), 2),
        (
            ("formats.migrations", "upgrade_asset", "20", "os.kill(os.getpid(), 9)"),
            -signal.SIGKILL,
        ),
        (("monitor.checkpoints", "load_asset", "2", "raise IndexError('bug')"), 2),
        (("runtime.reload", "_check_names", "1", "raise RuntimeError('bug')"), 2),
    ],
)
def test_a_failed_upgrade_leaves_the_released_store_as_it_was(
    broker, agents, tmp_path, fault, status
):
    agent = agents(broker.url, "age", start=False)
    for folder in (agent.state, tmp_path / "untouched"):
        unpack(RELEASED, folder)
    assert start_with_a_fault(agent, *fault) == status, agent.log()
    assert ("left as it was" in agent.log()) == (status == 2)
    assert not list(agent.state.glob("damaged-*"))
    assert dump(agent.state) == dump(tmp_path / "untouched")


def test_state_that_this_release_does_not_understand_stops_the_start(broker, agents, bundle):
    agent, frame = agents(broker.url, "hmm"), unseen(1)[:50]
    broker.client().send(*messages(frame))
    agent.has_handled(50)
    agent.stop()
    good = query(agent.state, "SELECT data FROM assets")[0][0]
    query(
        agent.state, "UPDATE assets SET data = ?", pack_checked(unpack_checked(good) | {"new": 1})
    )
    before = dump(agent.state)
    assert agent.start(ready=False).process.wait(300) == 2
    assert "'new'" in agent.log() and dump(agent.state) == before
    query(agent.state, "UPDATE assets SET data = ?", good)
    assert figures(agent.start().estimates()) == after(bundle("hmm"), frame)


def test_reading_an_older_store_does_not_migrate_it(tmp_path):
    unpack(RELEASED, tmp_path / "state")
    before, fleet = (
        dump(tmp_path / "state"),
        query(tmp_path / "state", "SELECT fleet FROM past")[0][0],
    )
    assert wearline("history", "export", "--state-dir", tmp_path / "state", "--fleet", fleet)
    assert dump(tmp_path / "state") == before and before[0] == (1,)


def test_a_key_that_has_changed_on_disk_is_damage(tmp_path):
    state = tmp_path / "state"
    unpack(RELEASED, state)
    page = query(state, "SELECT rootpage FROM sqlite_master WHERE name = 'notes'")[0][0]
    data = bytearray((state / "state.db").read_bytes())
    data[data.index(b"scores ", (page - 1) * 4096, page * 4096)] = 0xFF
    (state / "state.db").write_bytes(data)
    assert "damaged" in refusal("state", "export", "--state-dir", state, "-o", tmp_path / "out")


def test_an_export_that_is_cut_short_or_newer_imports_nothing(tmp_path):
    unpack(RELEASED, tmp_path / "old")
    wearline("state", "export", "--state-dir", tmp_path / "old", "-o", tmp_path / "whole")
    whole = (tmp_path / "whole").read_bytes()
    for words, data in [
        ("not a whole export", whole[: len(whole) // 2]),
        ("not a whole export", whole[:-50] + bytes([whole[-50] ^ 1]) + whole[-49:]),
        (
            "upgrade",
            whole.replace(b"\xa7version" + bytes([versions.EXPORT]), b"\xa7version\x63", 1),
        ),
        (
            "upgrade",
            whole.replace(b"store_version" + bytes([versions.STORE]), b"store_version\x63", 1),
        ),
    ]:
        (tmp_path / "bad").write_bytes(data)
        assert words in refusal(
            "state", "import", tmp_path / "bad", "--state-dir", tmp_path / "new"
        )
        assert query(tmp_path / "new", "SELECT count(*) FROM assets") == [(0,)]
