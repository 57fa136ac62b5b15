"""The plan follows a filter on facts, and its file suits a spreadsheet."""

import csv
import io
from pathlib import Path

import pytest

from tests.planning.test_plan import DAY, NOW, pumps
from wearline.config import read_config
from wearline.errors import InputError
from wearline.planning.facts import PlantFacts
from wearline.planning.tables import Sheet, as_csv
from wearline.planning.work import make_plan


def facts_of(folder, **lists):
    fleets = []
    for name, text in lists.items():
        fleets.append({"name": name, "threshold": "v>=7", "topic": f"{name}/{{asset}}"})
        if text:
            (folder / name).write_text(text)
            fleets[-1]["assets"] = name
    config = read_config({"mqtt": {"url": "mqtt://localhost"}, "fleets": fleets}, "", Path(folder))
    return PlantFacts(config.fleets)


def test_the_parts_of_a_machine_share_the_facts_that_their_lists_agree_on(tmp_path):
    facts = facts_of(
        tmp_path,
        bearings="asset,Site,Maker\nP-1,North,SKF\nP-2,north ,SKF\nP-3,,SKF\n",
        motors="asset,site,Maker\nP-1,NORTH,ABB\nP-3,South,\n",
        seals=None,
    )
    assert facts.of("seals", "P-1") == {"Site": "North"}
    assert facts.of("motors", "P-1") == {"Site": "North", "Maker": "ABB"}
    assert facts.of("seals", "P-2") == {"Site": "North", "Maker": "SKF"}
    assert facts.of("bearings", "P-3") == {"Site": "South", "Maker": "SKF"}
    assert facts.of("seals", "P-4") == {}
    with pytest.raises(InputError, match="did you mean 'Site'"):
        facts.filter({"Sit": "North"})


@pytest.mark.parametrize(
    ("site", "numbers", "note"),
    [
        ("NORTH", {11, 12}, "Site is North"),
        ("(none)", set(range(1, 10)), "Site is not given"),
        ("Mars", set(), "Site is Mars"),
    ],
)
def test_the_plan_and_its_spares_follow_a_filter(bundle_path, tmp_path, site, numbers, note):
    facts = facts_of(tmp_path, other="asset,Site\npump-12,North\npump-11,north\npump-10,South\n")
    config, monitor = pumps(bundle_path("hmm"), usage_per_day="10")
    plan = make_plan([config], monitor.current(), 30 * DAY, NOW, facts, {"site": site})
    assert {row["asset"] for row in plan["work"]} == {f"pump-{k}" for k in numbers}
    assert sum(row["assets"] for row in plan["spares"]) == len(numbers)
    assert note in plan["notes"][0]


def test_a_spreadsheet_gets_local_times_and_names_as_they_are():
    row = {"replace_by": "2027-01-29T23:45:10Z", "probability": 0.65, "facts": {"Year": "2010"}}
    names = ["Kühler", "007", "3-4", "1E5", "=1+1", "12"]
    plan = {"work": [row | {"asset": name} for name in names], "watch": [], "unplanned": []}
    plan |= {"spares": [], "notes": []}

    def cells(sheet, delimiter):
        text = as_csv(plan, sheet)
        assert text.startswith("\ufefflist" if sheet else "list")
        rows = list(csv.DictReader(io.StringIO(text), delimiter=delimiter))
        first = [rows[0][name] for name in ("replace_by", "timezone", "probability", "Year")]
        return first, [row["asset"] for row in rows]

    assert cells(Sheet.of("Europe/Oslo", ","), ";") == (
        ["2027-01-30 00:45", "Europe/Oslo", "0,65", "2010"],
        ["Kühler", '="007"', '="3-4"', '="1E5"', "'=1+1", "12"],
    )
    assert cells(Sheet.of("Nowhere", None), ",")[0] == ["2027-01-29 23:45", "UTC", "0.65", "2010"]
    assert cells(None, ",") == (
        ["2027-01-29T23:45:10Z", "UTC", "0.65", "2010"],
        ["Kühler", "007", "3-4", "1E5", "'=1+1", "12"],
    )
