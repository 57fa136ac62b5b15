"""Every command and route, on every kind of fleet, gives an answer or a plain refusal.

Commands run in this process, so a traceback fails the cell as an exception. Each case also says
on which kinds it must answer, so that refusing everything cannot pass.
"""

import argparse
import ast
import base64
import inspect
import json
import string
from functools import cached_property

import numpy as np
import pytest

from tests.grid import cases
from tests.grid.kinds import KINDS
from tests.release.machines import burst
from tests.support.commands import attempt, wearline
from tests.support.waiting import until
from wearline import load_bundle
from wearline.cli.history_flags import add_file_flags
from wearline.cli.parser import build_parser
from wearline.detectors import DETECTORS, registered
from wearline.domain import events
from wearline.formats.catalog import MODELS
from wearline.precompile import rehearse
from wearline.web import routes, server


class Cell:
    """The values of the names in a case. Those that are not here are the fleet's."""

    def __init__(self, folder, fleet=None, plant=None):
        self._folder, self._fleet, self._plant = folder, fleet, plant
        self.out = folder / "out"

    def __getattr__(self, name):
        return getattr(self._fleet, name)

    def words(self, line):
        """A word that is one name alone may stand for several flags."""
        for word in line.split():
            names = [name for _, name, *_ in string.Formatter().parse(word) if name]
            values = {name: getattr(self, name) for name in names}
            if names and isinstance(values[names[0]], tuple):
                yield from values[names[0]]
            else:
                yield word.format(**values)

    @property
    def flags(self):
        return self._fleet.kind.flags

    @property
    def broker(self):
        return self._plant.broker.url

    @property
    def running_config(self):
        return self._plant.agent.config

    @cached_property
    def config(self):
        return self._plant.config_of(self._fleet, self._folder / "stopped")

    @property
    def state(self):
        return self.config.with_name("state")

    @property
    def empty_config(self):
        return self._plant.config_of(self._fleet, self._folder / "empty", state=False)

    @property
    def bare_config(self):
        """It names a broker that `evaluate` never connects to."""
        fleet = self._fleet.entry
        content = {"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": [fleet]}
        (self._folder / "agent.yaml").write_text(json.dumps(content))
        return self._folder / "agent.yaml"

    @property
    def export(self):
        path = self._folder / "export"
        wearline("state", "export", "-c", self.config, "--fleet", self._fleet.name, "-o", path)
        return path

    @property
    def burst(self):
        samples = np.frombuffer(base64.b64decode(burst("outer_race")), "<i2")
        np.savetxt(self._folder / "burst.csv", samples, "%d", header="x", comments="")
        return self._folder / "burst.csv"


def check_command(line, cell, must_answer):
    ran = attempt(*cell.words(line))
    if ran.status != 0:
        assert not must_answer, ran.err
        assert (ran.status, ran.out) == (2, "") and ran.err.splitlines()[-1].startswith(
            "wearline: "
        )
        return
    assert (ran.out + ran.err).strip() or cell.out.stat().st_size
    if "--json" in line.split():
        assert json.loads(ran.out)
    elif line.startswith("predict") or line.startswith("history export -c"):
        assert f"\n{cell.asset}," in ran.out
    if "{out}.html" in line:
        assert "</html>" in cell.out.with_suffix(".html").read_text()


@pytest.mark.parametrize(
    ("kind", "line"),
    [
        (name, line)
        for name, kind in KINDS.items()
        for line in cases.OF_FILES
        if kind.flags or not line.startswith("train")
    ],
)
def test_commands_on_files(kind, line, fleets, tmp_path):
    check_command(line, Cell(tmp_path, fleets[kind]), cases.OF_FILES[line](KINDS[kind]))


@pytest.mark.parametrize("line", cases.OF_NO_FLEET)
def test_commands_on_no_fleet(line, tmp_path):
    check_command(line, Cell(tmp_path), must_answer=True)


@pytest.mark.parametrize("kind", KINDS)
def test_compiling(kind, fleets):
    """`compile` fails on a bundle by raising here."""
    rehearse(load_bundle(fleets[kind].bundle))


@pytest.mark.parametrize("line", cases.OF_AN_AGENT)
@pytest.mark.parametrize("kind", KINDS)
def test_commands_on_an_agent(kind, line, fleets, plant, tmp_path):
    check_command(line, Cell(tmp_path, fleets[kind], plant), cases.OF_AN_AGENT[line](KINDS[kind]))


def check_routes(agent, fleet, asset):
    for requests in cases.ROUTES.values():
        for target, must_answer in requests.items():
            status, text = agent.get(target.format(name=fleet.name, asset=asset))
            if must_answer(fleet.kind) or status != 400:
                assert status == 200 and text, (target, status, text, agent.log()[-3000:])
            else:
                assert json.loads(text)["error"]


@pytest.mark.parametrize("kind", KINDS)
def test_routes(kind, fleets, plant):
    """Each route is read again after each kind of event, which leaves the asset in another state."""
    agent, fleet = plant.agent, fleets[kind]

    def post(content):
        """All the kinds together may send events faster than the agent allows."""
        path = f"/api/events/{kind}/{fleet.asset}"
        return until(lambda: (got := agent.post(path, content, plant.token))[0] != 429 and got)

    estimate = json.loads(agent.get(f"/api/assets/{kind}/{fleet.asset}")[1])
    assert estimate["readings"] > 0 and (estimate["rul"] is not None) == fleet.kind.forecasts
    check_routes(agent, fleet, fleet.asset)
    for name, fields in cases.EVENTS.items():
        if name == "acknowledged" and estimate["alerts"]:
            fields = {"rule": estimate["alerts"][0]}
        content = {"event": name, "id": name} | fields
        status, text = post(content)
        nothing_fires = name == "acknowledged" and not estimate["alerts"]
        has_no_score = name == "normal" and "anomaly" not in estimate
        assert status == (409 if nothing_fires or has_no_score else 200), (name, text)
        if name == "acknowledged" and not nothing_fires:
            for outcome in cases.OUTCOMES:
                closing = content | {"outcome": outcome}
                answer = post(closing)
                assert json.loads(answer[1]).get("result") == "applied", answer
        if name != "retired":
            check_routes(agent, fleet, fleet.asset)
    assert "Traceback" not in agent.log()


def test_every_model_and_detector_is_in_a_kind(fleets):
    bundles = [load_bundle(fleet.bundle) for fleet in fleets.values()]
    assert {bundle.model for bundle in bundles} == MODELS.keys()
    used = {name for name, kind in registered().items() if any(map(kind.of, bundles))}
    assert used == DETECTORS.keys()


def commands_and_flags(parser, command=""):
    """Each command, and each of its flags by the spellings that it has."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, own in action.choices.items():
                yield f"{command} {name}".strip(), ()
                yield from commands_and_flags(own, f"{command} {name}".strip())
        elif command and action.option_strings and action.dest != "help":
            yield command, action.option_strings


def test_every_command_and_flag_has_a_case():
    """The flags that say how a file or a burst is read act before the kind of fleet matters."""
    of_files = argparse.ArgumentParser()
    add_file_flags(of_files)
    trainings = [" ".join(map(str, ("train", *kind.flags))) for kind in KINDS.values()]
    lines = [*cases.OF_FILES, *cases.OF_AN_AGENT, *cases.OF_NO_FLEET, *trainings]
    missing = []
    for command, spellings in commands_and_flags(build_parser()):
        own = [line.split() for line in lines if line.startswith(f"{command} ")]
        names = {command, *(f"{command} {flag}" for flag in spellings)}
        if (
            names & cases.ELSEWHERE.keys()
            or set(spellings) & of_files._option_string_actions.keys()
        ):
            continue
        if not any(not spellings or set(spellings) & set(words) for words in own):
            missing.append((command, *spellings))
    assert not missing


def test_every_route_and_event_has_a_case():
    """The routes are read from the source: the router's `case` patterns and the server's lists."""
    found = {f"api/assets/*/*/{word}".removesuffix("/") for word in routes._OF_ASSET}
    for node in ast.walk(ast.parse(inspect.getsource(routes))):
        if isinstance(node, ast.MatchSequence):
            levels = [one for one in node.patterns if not isinstance(one, ast.MatchStar)]
            words = [one.value.value if isinstance(one, ast.MatchValue) else "*" for one in levels]
            found.add("/".join(words))
    for node in ast.walk(ast.parse(inspect.getsource(server))):
        if isinstance(node, ast.List) and ast.unparse(node).startswith("['api'"):
            found.add("/".join(ast.literal_eval(node)))
    assert found | {"healthz", "readyz"} == {*cases.ROUTES, "api/events"}
    assert cases.EVENTS.keys() == events.KINDS.keys()
    assert cases.OUTCOMES == events.OUTCOMES
