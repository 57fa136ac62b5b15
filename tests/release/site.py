"""A real agent and a real Mosquitto, and all that a user can see of them."""

import contextlib
import csv
import io
import json
from collections import defaultdict
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from tests.notify.targets import HookServer
from tests.release.comparing import differences
from tests.release.pumps import FIXTURES, fleet, sparkplug_metrics
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from tests.support.commands import wearline
from tests.support.waiting import until

# A reading for this fleet follows each batch of messages: once it shows, they are all applied.
_MARKER = fleet("marker", "marker", "age", alerts=[], stale_after="52w")
# On a usage clock, these fields follow from when the readings arrived.
_BY_ARRIVAL = ("time", "expected_failure", "replace_by", "order_by", "usage_per_day")
# These, and their metrics, change as the clock passes a recording's dates.
_BY_THE_CLOCK = ("advice", "overdue", "too_late")


class Site(contextlib.ExitStack):
    """With `refusing`, the broker lets the agent publish nothing, so that its outbox fills.

    `targets` are the entries of `notify`, each of which is given a webhook on loopback.
    """

    def __init__(self, folder, fleets, refusing=False, targets=(), **settings):
        super().__init__()
        self._refusing, self._reported, self._fences = refusing, set(), 0
        folder.mkdir(parents=True, exist_ok=True)
        rules = folder / "acl"
        rules.write_text("topic readwrite plant/#\ntopic readwrite wearline/event/#\n")
        place = folder / ("refusing-broker" if refusing else "broker")
        self.broker = Mosquitto(place, [f"acl_file {rules}"] * refusing, persistent=False)
        self.callback(self.broker.close)
        outputs = ("wearline/rul/#", "wearline/alert/#", "wearline/agent/#", "homeassistant/#")
        self.client = self.broker.client(*outputs, "fence")
        self.sparkplug_host = self.broker.client("spBv1.0/office/#", "spBv1.0/plant/NCMD/#")
        self.hooks = {one["name"]: HookServer() for one in targets}
        for one in targets:
            self.callback(self.hooks[one["name"]].close)
            settings.setdefault("notify", []).append(one | {"url": self.hooks[one["name"]].url})
        self.agent = Agent(folder, self.broker.url, [], settings)
        self.callback(self.agent.kill)
        self.configure(fleets)

    def configure(self, fleets):
        self.names = [one["name"] for one in fleets]
        self.agent.settings["fleets"] = [
            one | {"bundle": FIXTURES / one["bundle"]} if "bundle" in one else one
            for one in [*fleets, _MARKER]
        ]
        self.agent.write_config()

    def get(self, *levels):
        status, text = self.agent.get("/api/" + "/".join(quote(one, safe="") for one in levels))
        assert status == 200, (levels, status, text)
        return json.loads(text)

    def send(self, messages):
        """Returns once the agent has applied them."""

        def marks():
            status, text = self.agent.get("/api/assets/marker/marker")
            return json.loads(text)["readings"] if status == 200 else 0

        mark = marks() + 1
        self.client.send(*messages, ("plant/marker/marker", {"cycle": mark, "load": 80}))
        until(lambda: marks() == mark, self.agent.log)
        until(lambda: self.agent.metric("wearline_pending_assets") == 0, self.agent.log)

    def goes_stale(self, name, asset):
        until(lambda: self.get("assets", name, asset)["status"] == "stale", self.agent.log)

    def newest(self, prefix):
        """The last payload on each topic; None where it was cleared."""
        last = {one.topic: one.payload for one in list(self.client.heard)}
        return {
            topic: json.loads(payload) if payload else None
            for topic, payload in sorted(last.items())
            if topic.startswith(prefix)
        }

    def settle(self):
        """Wait until all that the agent has to say has been heard. Returns the estimates."""
        for name in ("wearline_pending_assets", "wearline_outbox_messages"):
            until(lambda name=name: self.agent.metric(name) == 0, self.agent.log)
        served = {(one["fleet"], one["asset"]): one for one in self.agent.estimates()}

        def published():
            payloads = filter(None, self.newest("wearline/rul/").values())
            return {(one["fleet"], one["asset"]): one for one in payloads}

        def mismatch():
            extra = sorted(published().keys() - served)
            return "MQTT is not as HTTP", extra, differences(served, published())

        until(lambda: published() == served, mismatch)
        self._fences += 1
        self.client.send(("fence", self._fences))
        until(lambda: self.newest("fence").get("fence") == self._fences, "the broker")
        return served

    def metrics(self):
        return list(text_string_to_metric_families(self.agent.get("/metrics")[1]))

    def look(self, arrivals=False, every=None):
        """By fleet: what shows now, and the alerts that came since the last look.

        Times of arrival are left out unless `arrivals`. With `every`, each asset's detail is
        there too, with one point in so many of its curves.
        """
        served, alerts = self.settle(), defaultdict(list)
        for alert in self.client.alerts():
            if alert["id"] not in self._reported:
                self._reported.add(alert["id"])
                alerts[alert["fleet"]].append(alert)
        series = defaultdict(lambda: defaultdict(list))
        for family in self.metrics():
            for name, labels, value, *_ in family.samples:
                is_lasting = not name.endswith(_BY_THE_CLOCK)
                if "fleet" in labels and is_lasting and (arrivals or "timestamp" not in name):
                    own = sorted(pair for pair in labels.items() if pair[0] != "fleet")
                    label = " ".join(map("=".join, own))
                    series[labels["fleet"]][name].append([label, float(value)])
        records, found = {one["fleet"]: one for one in self.get("fleets")}, {}
        for name in self.names:
            assets = sorted(asset for own, asset in served if own == name)
            wall = records[name]["unit"] == "hours"

            def timeless(payload, wall=wall):
                own_time = arrivals or (wall and payload.get("readings") != 0)
                left_out = _BY_THE_CLOCK + (() if own_time else _BY_ARRIVAL)
                return {key: payload[key] for key in payload if key not in left_out}

            topics = self.newest(f"wearline/rul/{name}/")
            found[name] = {
                "assets": assets,
                "cleared": [topic for topic, payload in topics.items() if payload is None],
                "estimates": {asset: timeless(served[name, asset]) for asset in assets},
                # Only each asset's own alerts have an order that batches cannot change.
                "alerts": {
                    asset: [timeless(one) for one in alerts[name] if one["asset"] == asset]
                    for asset in sorted({*assets, *(one["asset"] for one in alerts[name])})
                },
                "track record": records[name],
                "metrics": {metric: sorted(own) for metric, own in series[name].items()},
            }
            if every:
                found[name]["details"] = {
                    one: self._detail(served[name, one], every, arrivals) for one in assets
                }
                for asset in assets:
                    assert self.get("assets", name, asset) == served[name, asset]
        return found

    def _detail(self, estimate, every, arrivals):
        detail = self.get("assets", estimate["fleet"], estimate["asset"], "detail")
        for curve in ("track", "survival"):
            detail[f"{curve} points"], detail[curve] = len(detail[curve]), detail[curve][::every]
        for trend in detail["trends"]:
            trend["count"], trend["points"] = len(trend["points"]), trend["points"][::every]
        if not arrivals:
            # A life with no reading yet is dated by the arrival of the event that began it.
            for part in ("alerts", "timeline", *["track"] * (estimate["readings"] == 0)):
                detail[part] = self.without_arrivals(detail[part])
            detail["timeline"].sort(key=lambda entry: str(entry["id"]))
        return detail

    @classmethod
    def without_arrivals(cls, content):
        """Alerts or entries of a timeline, without the times that the gateway's clock gave them."""
        if isinstance(content, list):
            return [cls.without_arrivals(one) for one in content]
        if isinstance(content, dict):
            kept = [key for key in content if key not in ("time", "until", "shelved_until")]
            return {key: cls.without_arrivals(content[key]) for key in kept}
        return content

    def devices(self, name):
        """The type and value of each Sparkplug metric of a fleet's assets, once they are current."""
        served = {one["asset"]: one for one in self.agent.estimates() if one["fleet"] == name}

        def newest():
            last = {one.topic.split("/")[-1]: one for one in list(self.sparkplug_host.heard)}
            return {
                device.removeprefix(f"{name}:"): sparkplug_metrics(one.payload)
                for device, one in sorted(last.items())
                if device.startswith(f"{name}:") and "/DDEATH/" not in one.topic
            }

        def is_current():
            found = newest()
            return found.keys() == served.keys() and all(
                value == served[asset].get(metric)
                for asset, metrics in found.items()
                for metric, (_, value) in metrics.items()
            )

        until(is_current, lambda: ("Sparkplug is not as HTTP", newest(), served))
        return newest()

    def notified(self):
        """By target and asset, the alerts that were delivered since the last call."""
        until(lambda: self.agent.metric("wearline_notify_waiting") == 0, self.agent.log)
        published, found = {one["id"]: one for one in self.client.alerts()}, {}
        for target, hook in self.hooks.items():
            delivered = defaultdict(list)
            for one in {one["id"]: one for one in hook.taken}.values():
                assert one == published[one["id"]]
                if (target, one["id"]) not in self._reported:
                    self._reported.add((target, one["id"]))
                    asset = f"{one['fleet']}/{one['asset']}"
                    delivered[asset].append(f"{one['rule']} {one['state']}")
            found[target] = {"assets": sorted(delivered), "alerts": dict(delivered)}
        return found

    def check(self):
        text = wearline("check", "-c", self.agent.config)
        text = text.replace(self.broker.url, "BROKER").replace(str(self.agent.state), "STATE")
        return {"lines": text.splitlines()}

    def histories(self):
        """In the order of their names, since lives are exported in the order they were saved."""
        found = {}
        for name in self.names:
            text = wearline("history", "export", "-c", self.agent.config, "--fleet", name)
            found[name] = columns(text)
            found[name]["assets"].sort()
        return found


def columns(text):
    """A CSV file by asset and column, so that it may gain columns."""
    header, *rows = csv.reader(io.StringIO(text))
    found = defaultdict(lambda: defaultdict(list))
    for asset, *cells in rows:
        for name, cell in zip(header[1:], cells, strict=True):
            with contextlib.suppress(ValueError):
                cell = float(cell)
            found[asset][name].append(cell)
    return {"header": header, "assets": list(found), "rows": dict(sorted(found.items()))}
