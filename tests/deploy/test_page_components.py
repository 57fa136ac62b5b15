"""A fleet with components, through a real broker: its page, its events and its other outputs."""

import json
import time
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.deploy.test_planners_day import TOKEN, send_form
from tests.notify.targets import HookServer
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from tests.support.gearing import FLEET, GEARBOX, HOUR, as_messages, running
from tests.support.waiting import until
from wearline.ingest.sparkplug import wire

FIRST = time.time() // HOUR * HOUR - 1000 * HOUR


def history(asset):
    """Its winding ran hot for a while long ago. Now both that and its oil do."""
    parts = (0, 500, {}), (500, 20, {"winding": 30}), (520, 430, {})
    parts += ((950, 40, {"winding": 30, "oil": 30}),)
    return [
        message
        for start, hours, added in parts
        for message in as_messages("mills", asset, running(FIRST + start * HOUR, hours, **added))
    ]


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("components")
    (folder / "token").write_text(TOKEN)
    many = [f"s{k}" for k in range(14)]
    fleets = {
        "mills": FLEET,
        "racks": {"learn": "2d", "step": "1h", "sensors": many},
        "ovens": {"alerts": [{"name": "hot", "level": "warning", "when": "temp > 90"}]},
    }
    listed = [fleet | {"name": name, "topic": name} for name, fleet in fleets.items()]
    broker, hook = Mosquitto(folder / "broker"), HookServer()
    settings = {
        "http_token_file": "token",
        "notify": [{"url": hook.url, "level": "critical"}],
        "publish": {"sparkplug": {"group": "plant", "node": "wearline"}},
    }
    agent = Agent(folder, broker.url, listed, settings)
    sent = [
        one
        for asset in ("seen", "told", "mended", "posted", "heard", "closed")
        for one in history(asset)
    ]
    sent += [("ovens", {"asset": "oven", "time": FIRST, "temp": 20})]
    sent += [
        ("racks", {"asset": "rack", "time": FIRST + k * HOUR} | dict.fromkeys(many, k % 3))
        for k in range(10)
    ]
    try:
        client = broker.client("wearline/alert/#", "spBv1.0/#")
        agent.start()
        client.send(*sent)
        agent.has_handled(len(sent))
        yield SimpleNamespace(agent=agent, client=client, hook=hook, url=f"http://{agent.http}/")
    finally:
        agent.kill()
        broker.close()
        hook.close()


def firing(plant, asset):
    alerts = json.loads(plant.agent.get("/api/alerts")[1])
    return {one["component"] for one in alerts if one["asset"] == asset}


def test_sensors_are_drawn_with_their_bands_under_the_score(page, plant):
    page.goto(f"{plant.url}#mills/seen")
    expect(page.locator("#components li bdi")).to_have_text(["generator", GEARBOX, "other"])
    expect(page.locator("#components .badge")).to_have_text(["Critical", "Critical"])
    expect(page.locator("#components li").nth(1)).to_contain_text("oil is")
    figures, score = page.locator(".banded figure"), page.locator(".charts-section svg")
    expect(figures.last.locator("h3")).to_have_text("bar (other)")
    expect(figures.locator(".badge")).to_have_text(["Off its expected value"] * 2)
    for name, edges in (("winding", ["high"]), ("oil", ["low", "high"]), ("bar", ["low"])):
        own = figures.filter(has_text=f"{name} (").locator(".edge")
        expect(own).to_have_class([f"edge {side}" for side in edges])
    in_all = score.locator(".upright").count()
    page.get_by_role("button", name="Week").click()
    winding = figures.filter(has_text="winding (")
    until(lambda: len(winding.locator("polyline").get_attribute("points").split()) == 168)
    assert 0 < score.locator(".upright").count() < in_all
    dates = "all => all.map(one => [one.textContent, one.getBoundingClientRect().x])"
    axes = [
        one.locator("svg > text:not(.level)").evaluate_all(dates)
        for one in page.locator("figure").all()
    ]
    assert len(axes) == 4 and len(axes[0]) > 2 and all(axis == axes[0] for axis in axes)
    page.get_by_role("button", name="Difference from expected").click()
    expect(winding.locator(".level").first).to_have_text("0")
    page.reload()
    expect(page.get_by_role("button", name="Week")).to_have_attribute("aria-pressed", "true")


def test_sensors_beyond_the_first_dozen_are_on_the_next_page(page, plant):
    page.goto(f"{plant.url}#racks/rack")
    expect(page.locator(".banded h3")).to_have_count(12)
    page.get_by_role("button", name="Next sensors").click()
    expect(page.locator(".banded h3")).to_have_text(["s12", "s13"])


def test_an_alert_is_called_normal_and_that_is_withdrawn(page, plant):
    page.goto(f"{plant.url}#mills/told")
    alerts, form = page.locator("#firing li"), page.locator("#act")
    alerts.filter(has_text="gear/box").get_by_role("button", name="This is normal").click()
    expect(form.get_by_label("Component")).to_have_value(GEARBOX)
    form.get_by_text("Only some sensors").click()
    expect(form.locator(".boxes label")).to_have_text(["oil"])
    form.get_by_label("oil", exact=True).check()
    form.get_by_label("Token").fill(TOKEN)
    form.get_by_label("Normal since").fill(
        time.strftime("%Y-%m-%dT%H:%M", time.localtime(time.time() - 120))
    )
    form.locator(".primary").click()
    expect(form.get_by_role("alert")).to_contain_text("its `from` is after the newest reading")
    form.get_by_label("Normal since").fill("")
    form.locator(".primary").click()
    expect(alerts.locator("b")).to_have_text(["anomaly (generator)"])
    line = page.locator(".timeline-section li").filter(has_text=f"Marked as normal: {GEARBOX}")
    expect(line).to_contain_text("only oil")
    expect(line).to_contain_text("from ")
    send_form(page, "Withdraw “Marked as normal")
    expect(alerts).to_have_count(2)


def test_alerts_are_closed_while_they_stand_and_after_they_ended(page, plant):
    page.goto(f"{plant.url}#mills/closed")
    alerts, record = page.locator("#firing li"), page.locator("#closed tbody tr > *")
    expect(alerts).to_have_count(2)
    expect(page.locator("#closed")).to_be_hidden()
    ended = page.locator(".timeline-section li").filter(has_text="anomaly (generator) ended")
    ended.get_by_role("button", name="Confirm").click()
    page.locator("#act").get_by_label("Token").fill(TOKEN)
    page.locator("#act .primary").click()
    expect(record).to_have_text(["mills", "anomaly", "1", "0", "100 %"])
    expect(ended.locator("small")).to_contain_text("confirmed")
    expect(ended.get_by_role("button")).to_have_text(["False alarm"])
    expect(alerts.filter(has_text="✓")).to_have_count(0)

    send_form(page, f"False alarm anomaly ({GEARBOX})", "The probe was moved")
    expect(record).to_have_text(["mills", "anomaly", "1", "1", "50 %"])
    expect(alerts.filter(has_text="✓ Closed as a false alarm")).to_contain_text(GEARBOX)
    page.locator(".next-step").get_by_role("button", name="This is normal").click()
    page.locator("#act .primary").click()
    expect(alerts.locator("b")).to_have_text(["anomaly (generator)"])

    closing = {"event": "acknowledged", "rule": "anomaly", "outcome": "false_alarm"}
    plant.client.send(("wearline/event/mills/closed", closing))
    expect(record).to_have_text(["mills", "anomaly", "1", "2", "33 %"])
    closed = page.locator("li", has=page.locator("b", has_text="anomaly (generator) confirmed"))
    expect(closed.locator("small")).to_contain_text("for the alert that began")
    send_form(page, "Withdraw “anomaly (generator) confirmed”")
    expect(record).to_have_text(["mills", "anomaly", "0", "2", "0 %"])
    for change, status in (({"outcome": "maybe"}, 400), ({"rule": "stale"}, 409)):
        assert plant.agent.post("/api/events/mills/closed", closing | change, TOKEN)[0] == status


def test_a_component_is_acknowledged_and_replaced_alone(page, plant):
    page.goto(f"{plant.url}#mills/mended")
    send_form(page, "Acknowledge anomaly (generator)")
    expect(page.locator("#firing li").filter(has_text="Acknowledged").locator("b")).to_have_text(
        ["anomaly (generator)"]
    )
    page.get_by_role("button", name="Replacement").click()
    form = page.locator("#act")
    expect(form).to_contain_text("new life")
    form.get_by_label("Component").select_option("generator")
    expect(form).not_to_contain_text("new life")
    form.locator(".primary").click()
    expect(page.locator(".timeline-section")).to_contain_text("Replaced: generator")
    expect(page.locator(".heading-section")).to_contain_text("life 1")


@pytest.mark.parametrize(
    ("asset", "event", "status", "cause"),
    [
        ("mills/posted", {"event": "normal", "component": "pump"}, 409, "no such component"),
        ("mills/posted", {"event": "replaced", "component": "pump"}, 409, "no such component"),
        ("mills/posted", {"event": "normal", "sensors": ["load"]}, 409, "no such sensor"),
        ("mills/posted", {"event": "normal", "from": "lately"}, 400, "`from` cannot be read"),
        ("mills/nobody", {"event": "normal"}, 404, "no such asset"),
        ("ovens/oven", {"event": "normal"}, 409, "a fleet with an anomaly score"),
    ],
)
def test_a_refusal_gives_its_cause(plant, asset, event, status, cause):
    answer = plant.agent.post(f"/api/events/{asset}", event, TOKEN)
    assert answer[0] == status and cause in json.loads(answer[1])["error"]


def test_normal_by_http_and_by_mqtt_ends_the_alerts_at_a_receiver(plant):
    assert firing(plant, "posted") == firing(plant, "heard") == {"generator", GEARBOX}
    assert plant.agent.post("/api/events/mills/posted", {"event": "normal"}, TOKEN)[0] == 200
    assert firing(plant, "posted") == set()
    plant.client.send(("wearline/event/mills/heard", {"event": "normal", "sensors": ["oil"]}))
    until(lambda: firing(plant, "heard") == {"generator"})

    def standing(alerts):
        last = {(one["asset"], one["component"]): one["state"] for one in list(alerts)}
        return {key for key in last if last[key] == "firing" and key[0] in ("posted", "heard")}

    until(lambda: standing(plant.client.alerts()) == {("heard", "generator")})
    until(lambda: standing(plant.hook.taken) == {("heard", "generator")})


def test_the_plan_names_the_rule_once_and_each_component(plant):
    rows = json.loads(plant.agent.get("/api/plan?fleet=mills")[1])["watch"]
    (row,) = [one for one in rows if one["asset"] == "seen"]
    assert row["alerts"] == ["anomaly"]
    assert all(f"anomaly of {name} (critical)" in row["why"] for name in ("generator", GEARBOX))


def test_sparkplug_has_each_components_score(plant):
    def sent():
        own = [one for one in list(plant.client.heard) if one.topic.endswith("/mills:seen")]
        metrics = wire.payload_class().FromString(own[-1].payload).metrics if own else ()
        return [one.double_value for one in metrics if one.name.startswith(b"components/")]

    parts = json.loads(plant.agent.get("/api/assets/mills/seen")[1])["components"]
    until(lambda: sent() == [one["anomaly"] for one in parts], sent)
