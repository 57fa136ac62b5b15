"""The page behind the shipped nginx config, over TLS."""

import socket
import subprocess

from playwright.sync_api import expect, sync_playwright

from tests.deploy.test_planners_day import TOKEN, send_form
from tests.support.fleets import messages, unseen
from tests.support.needs import ROOT, program
from tests.support.tls import self_signed
from tests.support.waiting import free_port, until

NAME = "wearline.plant.example"


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_the_page_is_read_and_written_through_the_proxy(broker, agents, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    agent = agents(broker.url, "hmm", http_token_file=tmp_path / "token", http_hosts=[NAME])
    broker.client().send(*messages(unseen(1)[:20].assign(asset="Süd 1")))
    agent.has_handled(20)
    self_signed(tmp_path)
    port, site = free_port(), (ROOT / "deploy/nginx.conf").read_text()
    site = site.replace("443", f"127.0.0.1:{port}").replace("127.0.0.1:10883", agent.http)
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    folders = "".join(f"{kind}_temp_path {tmp_path};" for kind in kinds)
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {tmp_path}/pid; events {{}} http {{ access_log off; "
        f"{folders}\n{site.replace('/etc/wearline', str(tmp_path))} }}"
    )
    proxy = subprocess.Popen([program("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"])
    try:
        until(lambda: listens(port))
        with sync_playwright() as tools:
            flags = ["--no-proxy-server", f"--host-resolver-rules=MAP {NAME} 127.0.0.1"]
            browser = tools.chromium.launch(executable_path=program("chromium"), args=flags)
            page = browser.new_page(ignore_https_errors=True)
            page.goto(f"https://{NAME}:{port}/#pumps/S%C3%BCd%201")
            expect(page.locator("#asset")).to_contain_text("Süd 1")
            send_form(page, "Replacement")
            until(lambda: agent.estimates()[0]["life"] == 2, agent.log)
            browser.close()
    finally:
        proxy.terminate()
        proxy.wait()
