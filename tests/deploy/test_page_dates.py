"""The list, the panel, the plan and its file agree on each asset, in a plant of random fleets."""

import csv
import io
import json
import random
import re
import time
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.deploy.test_planners_day import DAY, TOKEN, cycles, hourly, names, row, send_form
from tests.planning.loads import loaded_fleet
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from tests.support.fleets import messages
from tests.support.waiting import until
from wearline.monitor.advice import advice_words
from wearline_trainer import train

ZONE = "Pacific/Auckland"
PERIODS = ("1d", "7d", "30d", "90d")
FACTS = """asset,Model,Site
P-100,Alpha 80,North
P-101,Beta 100,north
P-102,Beta 100,Süd
P-103,Beta 100,
"""


def random_fleets(bundle_path):
    """Their part of the config, and their messages."""
    dice, fleets, sent = random.Random(0), {}, []
    for number in range(6):
        name, is_wall = f"random-{number}", number % 2
        fleets[name] = {"bundle": bundle_path("wall" if is_wall else "hmm"), "stale_after": "20d"}
        if not is_wall:
            fleets[name]["usage_per_day"] = dice.choice([1, 3, 20])
        if number > 1:
            costs = {"failure": dice.choice([1.2, 10, 200]), "lead_time": dice.randint(5, 90)}
            fleets[name]["costs"] = {"planned": 1} | costs
        for asset in (f"{number}{letter}" for letter in "abcde"):
            if is_wall:
                ended = dice.choice([0, 0, 3, 7]) * DAY
                sent.append((name, hourly(asset, dice.uniform(0.1, 1), ended)[1]))
            else:
                sent.append(cycles(name, asset, dice.randint(5, 200)))
    return fleets, sent


@pytest.fixture(scope="module")
def plant(tmp_path_factory, bundle_path):
    folder, (fleets, sent) = tmp_path_factory.mktemp("dates"), random_fleets(bundle_path)
    (folder / "token").write_text(TOKEN)
    (folder / "facts.csv").write_text(FACTS)
    wall = {"bundle": bundle_path("wall"), "stale_after": "20d"}
    costs = {"planned": 1, "failure": 10, "lead_time": "3d"}
    fleets |= {
        "bearings": wall | {"assets": "facts.csv", "costs": costs},
        "seals": wall,
        "belts": {"bundle": bundle_path("hmm"), "usage_per_day": 1},
        "ovens": {"alerts": [{"name": "hot", "level": "critical", "when": "temp > 90"}]},
        "filters": {"threshold": "dp >= 600"},
    }
    now = time.time() // 1
    sent += [
        *(hourly(f"P-{100 + k}", share) for k, share in enumerate((0.2, 0.88, 0.25, 0.3))),
        *(("seals", hourly(f"P-{100 + k}", 0.98 if k else 0.3)[1]) for k in range(4)),
        ("seals", hourly("silent", 0.9, ended=9 * DAY)[1]),
        ("belts", [one for k in range(60) for one in cycles("", f"belt-{k}", 10)[1]]),
        ("ovens", [{"asset": "oven", "time": now - 9 + k, "temp": 91 + k} for k in range(9)]),
        (
            "filters",
            [{"asset": "f", "time": now - 3600 * k, "dp": 400 - k} for k in range(30)[::-1]],
        ),
        ("wearline/event/seals/P-102", {"event": "failed"}),
    ]
    listed = [fleet | {"name": name, "topic": name} for name, fleet in fleets.items()]
    broker = Mosquitto(folder / "broker")
    agent = Agent(folder, broker.url, listed, {"http_token_file": "token"})
    try:
        agent.start()
        broker.client().send(*sent)
        until(lambda: "failed" in {one["status"] for one in agent.estimates()}, agent.log)
        yield SimpleNamespace(agent=agent, url=f"http://{agent.http}/")
    finally:
        agent.kill()
        broker.close()


def local(date):
    return date and f"{datetime.fromisoformat(date).astimezone(ZoneInfo(ZONE)):%Y-%m-%d %H:%M}"


def downloaded(page, delimiter=","):
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    data = Path(download.value.path()).read_bytes()
    assert data.startswith(b"\xef\xbb\xbf")
    rows = csv.DictReader(io.StringIO(data.decode("utf-8-sig")), delimiter=delimiter)
    return [one for one in rows if one["asset"]]


def test_one_date_and_one_advice_everywhere(browser, plant):
    estimates = {
        one["asset"]: one | {name: local(one[name]) for name in ("replace_by", "order_by")}
        for one in plant.agent.estimates()
        if one["fleet"].startswith("random")
    }
    assert {one["advice"] for one in estimates.values()} >= {"plan", "order", "stop", "too_late"}
    advice = {asset: advice_words(one).replace(" (UTC)", "") for asset, one in estimates.items()}
    with browser.new_context(timezone_id=ZONE) as context:
        page = context.new_page()
        for asset, one in estimates.items():
            page.goto(f"{plant.url}#{one['fleet']}/{asset}?fleet={one['fleet']}")
            expect(page.locator("#asset h2")).to_have_text(asset)
            expect(row(page, asset).locator("time")).to_have_text(one["replace_by"][:10])
            expect(page.locator("#present .action").last).to_have_text(advice[asset])
            for label, date in (
                ("(Replace by|Was due)", one["replace_by"]),
                ("Order by", one["order_by"]),
            ):
                figure = page.locator(".figures-section dl > div", has_text=re.compile(f"^{label}"))
                expect(figure.locator("b")).to_have_text([date[:10]] if date else [])
        expect(page.locator("#updated")).to_contain_text(ZONE)

        seen = set()
        for period in PERIODS:
            page.goto(f"{plant.url}#?tab=plan&within={period}")
            plan = json.loads(plant.agent.get(f"/api/plan?within={period}")[1])
            work = [one["asset"] for one in plan["work"]]
            expect(page.locator("#plan-work tbody a")).to_have_text(work)
            dates = page.locator("#plan-work td:nth-child(2) time").all_inner_texts()
            actions = page.locator("#plan-work .action").all_inner_texts()
            for asset, date, action in zip(work, dates, actions, strict=True):
                if asset in estimates:
                    assert (date, action) == (estimates[asset]["replace_by"][:10], advice[asset])
            for cells in (one for one in downloaded(page) if one["asset"] in estimates):
                one = estimates[cells["asset"]]
                assert cells["timezone"] == ZONE
                for name in ("replace_by", "order_by", "advice"):
                    assert cells[name] == (one[name] or "")
            seen.add(len(work))
        assert len(seen) > 1


def test_what_is_too_late_for_its_part_comes_first(page, plant):
    page.goto(f"{plant.url}#?fleet=bearings")
    expect(names(page).first).to_have_text("P-101")
    expect(row(page, "P-101")).to_contain_text("Too late")
    expect(page.locator("#present")).to_contain_text("will probably fail before an order can come")
    expect(page.locator("#groups [value=overdue] b")).to_have_text("1")
    assert plant.agent.metric("wearline_asset_too_late", fleet="bearings") == 1
    (late,) = (
        one for one in plant.agent.estimates() if one["asset"] == "P-101" and one["too_late"]
    )
    for name in ("replace_by", "order_by"):
        gauge = plant.agent.metric(
            f"wearline_asset_{name}_timestamp_seconds", fleet="bearings", asset="P-101"
        )
        assert gauge == datetime.fromisoformat(late[name]).timestamp()


def test_a_failed_asset_is_counted_once_even_with_a_warning(page, plant):
    def warned(route):
        listed = route.fetch().json()
        route.fulfill(
            json=[
                one | {"level": "warning"} if one["status"] == "failed" else one for one in listed
            ]
        )

    page.route("**/api/assets", warned)
    page.goto(f"{plant.url}#?fleet=seals&q=P-10&by=fact.model")
    expect(page.locator("#groups b")).to_have_text(["4", "3", "0", re.compile(r"\d"), "0", "0"])
    expect(page.locator("#rows .group").first).to_contain_text("3 assets · 3 critical")
    expect(row(page, "P-102").locator(".badge")).to_have_text(["Failed"])
    expect(row(page, "P-102").locator(".read")).to_contain_text("failed")
    page.unroute_all(behavior="ignoreErrors")


def test_a_critical_rule_comes_before_a_date_to_come_and_shows_its_value(page, plant):
    page.goto(f"{plant.url}#?show=critical")
    expect(row(page, "oven").locator(".life")).to_have_text("99 temp")
    listed = [link.get_attribute("data-path") for link in names(page).all()]
    critical = [
        f"{one['fleet']}/{one['asset']}"
        for one in plant.agent.estimates()
        if one["advice"] == "stop" and one["rul"]
    ]
    assert critical and all(listed.index("ovens/oven") < listed.index(one) for one in critical)
    row(page, "oven").click()
    expect(page.locator("#present")).to_contain_text("Now temp is 99.")


def test_a_site_keeps_all_its_parts_in_the_list_the_plan_and_the_file(browser, plant):
    with browser.new_context(locale="de-DE") as context:
        page = context.new_page()
        page.goto(f"{plant.url}#?fact.site=NORTH&order=name")
        expect(names(page)).to_have_text(["P-100", "P-100", "P-101", "P-101"])
        site = page.locator("#choices").get_by_label("Site")
        expect(site.locator("option")).to_have_text(["Site: all", "North", "Süd", "Not given"])
        page.get_by_role("link", name="Plan", exact=True).click()
        expect(page.locator("#plan-work tbody a")).to_have_text(
            ["P-101", "P-101", "P-100", "P-100"]
        )
        page.locator("#plan").get_by_label("Site").select_option("Süd")
        expect(page.locator("#plan-work tbody a")).to_have_text(["P-102", "P-102"])
        found = [(one["fleet"], one["Site"]) for one in downloaded(page, ";")]
        assert found == [("seals", "Süd"), ("bearings", "Süd")]
        page.locator("#plan").get_by_label("Site").select_option(label="Not given")
        page.locator("#plan").get_by_label("Fleet").select_option("bearings")
        expect(page.locator("#plan-work tbody a")).to_have_text(["P-103"])
        page.get_by_role("link", name="Assets", exact=True).click()
        expect(names(page)).to_have_text(["P-103"])


def test_the_last_plan_stays_while_the_agent_is_away(page, plant):
    page.goto(f"{plant.url}#?tab=plan&fleet=bearings")
    expect(page.locator("#plan-work tbody a")).to_have_count(4)
    page.route("**/api/**", lambda route: route.abort())
    expect(page.locator("#plan-trouble")).to_contain_text("This is its last plan, from")
    expect(page.locator("#plan-work tbody a")).to_have_count(4)
    expect(page.locator(".plan")).to_have_css("filter", "grayscale(1)")
    page.unroute_all(behavior="ignoreErrors")
    expect(page.locator("#plan-trouble")).to_be_hidden()
    expect(page.locator(".plan")).to_have_css("filter", "none")
    page.goto(f"{plant.url}#?tab=plan&within=soon")
    expect(page.locator("#plan-trouble")).to_contain_text("such as 12h")
    expect(page.locator("#plan-work")).to_have_count(0)


def test_a_tile_opens_its_most_urgent_asset(page, plant):
    page.goto(f"{plant.url}#seals/P-100?fleet=seals&order=name")
    expect(page.locator("#asset h2")).to_have_text("P-100")
    page.get_by_role("button", name="Critical").click()
    expect(names(page).first).to_have_text("P-101")
    expect(page.locator("#asset h2")).to_have_text("P-102")


def test_a_name_is_not_put_together_from_several_facts(page, plant):
    page.goto(f"{plant.url}#?fleet=bearings&order=name")
    for query, found in (
        ("P-100", ["P-100"]),
        ("beta 100", ["P-101", "P-102", "P-103"]),
        ("p 100", ["P-100"]),
        ("beta north", ["P-101"]),
    ):
        page.fill("#search", query)
        expect(names(page)).to_have_text(found)


def test_a_phone_shows_the_date_by_which_the_list_is_ordered(page, plant):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{plant.url}#?order=date&q=random")
    dates = page.locator("#rows time")
    expect(dates).to_have_count(30)
    expect(dates.first).to_be_visible()
    assert dates.all_inner_texts() == sorted(dates.all_inner_texts())
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_keyboard_keeps_its_focus_across_pages(page, plant):
    page.goto(f"{plant.url}#?fleet=belts&order=name")
    row(page, "belt-49").locator("a").focus()
    page.keyboard.press("ArrowDown")
    expect(names(page).first).to_have_text("belt-50")
    expect(names(page).first).to_be_focused()
    page.keyboard.press("ArrowUp")
    expect(row(page, "belt-49").locator("a")).to_be_focused()
    page.locator("#next").press("Enter")
    page.keyboard.press("Enter")
    expect(page.locator("#shown")).to_have_text("51 to 60 of 60")
    expect(page.locator("#next")).to_be_focused()
    page.goto(f"{plant.url}#?tab=plan&fleet=bearings")
    page.locator("#plan-work a").first.press("Enter")
    expect(page.locator("#asset")).to_be_focused()


def test_what_if_says_what_it_is_for_and_why_it_cannot_answer(
    page, agents, broker, tmp_path, plant
):
    bundle = train(loaded_fleet(12, 1), model="age", conditions="load")
    (tmp_path / "loaded.bundle").write_bytes(bundle.to_bytes())
    agent = agents(broker.url, {"bundle": tmp_path / "loaded.bundle"})
    broker.client().send(*messages(loaded_fleet(1, 2)[:20]))
    agent.has_handled(20)
    page.goto(f"http://{agent.http}/")
    load, result = page.locator(".what-if").get_by_label("load"), page.locator(".what-if-result")
    load.press("Enter")
    expect(result).to_have_text("Type a new value for load.")
    load.fill("80")
    load.press("Enter")
    expect(result).to_contain_text("With load 80 from now on")
    load.fill("500")
    expect(result).to_be_empty()
    load.press("Enter")
    expect(result).to_contain_text("There is no answer for load 500: that is too far outside")
    page.locator(".what-if").get_by_label("until").fill("2020-01-01")
    load.press("Enter")
    expect(result).to_have_text("Choose a date after today, or leave it empty.")
    page.goto(f"{plant.url}#filters/f")
    expect(page.locator(".what-if").get_by_text("knows no operating conditions")).to_be_visible()
    expect(page.locator(".what-if form")).to_be_hidden()


def test_a_new_part_on_a_silent_machine_is_not_overdue(page, plant):
    page.goto(f"{plant.url}#seals/silent?fleet=seals")
    expect(row(page, "silent")).to_contain_text("Overdue")
    send_form(page, "Replacement")
    expect(page.locator(".heading-section")).to_contain_text("life 2")
    expect(page.locator("#last-reading")).to_contain_text("since its repair")
    expect(page.locator("#present .action").last).to_contain_text("Plan to replace it by")
    expect(row(page, "silent")).not_to_contain_text(re.compile("Overdue|Old"))
