"""`wearline run` as a real process."""

import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.support.waiting import free_port, until

WEARLINE = [sys.executable, "-m", "wearline"]


def fetch(address, method="GET", body=None, headers=()):
    """The status and the text; status 0 if nothing answers."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(address, body, dict(headers), method=method)
    try:
        with opener.open(request, timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


class Agent:
    def __init__(self, folder, url, fleets, settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.config, self.state, self._log = folder / "agent.yaml", folder / "state", folder / "log"
        self.http, self.process, self.command = f"127.0.0.1:{free_port()}", None, WEARLINE
        self.settings = {"state_dir": "state", "http": self.http, "fleets": fleets} | settings
        self.settings["mqtt"] = {"url": url} | settings.get("mqtt", {})
        self.settings["publish"] = {"min_interval": 0.05} | settings.get("publish", {})
        self.write_config()

    def write_config(self):
        self.config.write_text(json.dumps(self.settings, default=str, indent=1))

    def start(self, ready=True, environment=None):
        with self._log.open("a") as log:
            command = [*self.command, "run", "-c", self.config]
            self.process = subprocess.Popen(
                command, stderr=log, env=os.environ | (environment or {})
            )
        if ready:
            until(
                lambda: self.process.poll() is not None or self.get("/readyz")[0] == 200,
                self.log,
                300,
            )
            assert self.process.poll() is None, self.log()
        return self

    def log(self):
        return self._log.read_text()

    def says(self, words):
        until(lambda: words in self.log(), self.log)

    def get(self, path):
        return fetch(f"http://{self.http}{path}")

    def post(self, path, content, token):
        headers = {"Authorization": f"Bearer {token}"}
        return fetch(f"http://{self.http}{path}", "POST", json.dumps(content).encode(), headers)

    def estimates(self):
        return json.loads(self.get("/api/assets")[1])

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [one for family in families for one in family.samples if one.name == name]
        return sum(one.value for one in samples if labels.items() <= one.labels.items())

    def has_handled(self, count):
        until(lambda: self.metric("wearline_messages_total") >= count, self.log)

    def reload(self):
        before = self.metric("wearline_reloads_total")
        self.write_config()
        self.process.send_signal(signal.SIGHUP)
        until(lambda: self.metric("wearline_reloads_total") > before, self.log, 300)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log()
        for bug in ("a message broke its decoder", "applying an event failed"):
            assert bug not in self.log(), self.log()  # it carries on

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
