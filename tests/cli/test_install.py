"""Installed outside the checkout, as users do."""

import shutil
import subprocess
import sys

from tests.support.fleets import messages, unseen
from tests.support.needs import ROOT, missing, program
from tests.support.waiting import until


def run(*command, folder):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def succeed(*command, folder):
    ran = run(*command, folder=folder)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def test_from_a_wheel_and_from_git(tmp_path, broker, agents):
    source, tools, git = tmp_path / "source", tmp_path / "venv" / "bin", program("git")
    for name in ("agent", "trainer"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    for words in (
        "init",
        "add .",
        "-c user.name=test -c user.email=test@localhost commit -m source",
    ):
        succeed(git, *words.split(), folder=source)
    if run(
        sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, source, folder=tmp_path
    ).returncode:
        missing("a wheel cannot be built without the package index")
    succeed(sys.executable, "-m", "venv", tools.parent, folder=tmp_path)
    install = (tools / "pip", "install", "--quiet", "--no-compile")

    succeed(*install, next(tmp_path.glob("*.whl")), folder=tmp_path)
    assert not {"scipy", "pandas"} & set(succeed(tools / "pip", "list", folder=tmp_path).split())
    refused = run(tools / "wearline", "train", "h.csv", "-o", "b", folder=tmp_path)
    assert refused.returncode == 2 and "wearline[train]" in refused.stderr
    agent, client = agents(broker.url, "hmm", start=False), broker.client("wearline/#")
    agent.command = [tools / "wearline"]
    agent.start()
    client.send(*messages(unseen(1)))
    until(lambda: len(client.alerts()) == 2)
    assert agent.get("/static/main.js")[0] == 200
    agent.stop()

    succeed(tools / "pip", "uninstall", "--yes", "wearline", folder=tmp_path)
    succeed(*install, f"wearline[train] @ git+file://localhost{source}", folder=tmp_path)
    succeed(tools / "wearline", "simulate", "-o", "h.csv", "--assets", "6", folder=tmp_path)
    assert "Wrote b" in succeed(
        tools / "wearline", "train", "h.csv", "-o", "b", "--model", "age", folder=tmp_path
    )
