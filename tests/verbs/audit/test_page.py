"""The report, as a real browser reads it."""

import os
import shutil
import subprocess
import threading
from html.parser import HTMLParser
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import vsplit
from tests.projects import Project
from tests.servers import need
from tests.verbs.audit.tables import towns

SCRIPT = "<script>alert(1)</script>"
IMAGE = '"><img src=/fetched>'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def report(tmp_path):
    policy = {"forbidden": [[IMAGE, "age"]], "together": [[SCRIPT, "age", "a\u202eb"]]}
    project = Project(tmp_path, policy, ["<b>one", "two"])
    data = towns(1000).rename_columns([SCRIPT, IMAGE, "age", "a\u202eb"])
    assert not vsplit.audit(project, data=data, html=tmp_path / "report.html").ok
    return (tmp_path / "report.html").read_text("utf-8")


def browse(html, profile):
    """The page's elements after loading, and the paths that the browser asked its server for."""
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(html.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [
            *(chromium, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
            *("--disable-background-networking", "--disable-component-update", f"--user-data-dir={profile}"),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
            *("--dump-dom", f"http://127.0.0.1:{server.server_port}/"),
        ]
        try:
            dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
        finally:
            server.shutdown()
    return Page(dom), requests


def test_chromium_shows_names_as_text_and_fetches_nothing(report, tmp_path):
    page, requests = browse(report, tmp_path / "profile")
    assert {SCRIPT, IMAGE, "<b>one", "a\\u202eb", "1 finding to fix"} <= set(page.texts)
    assert not page.tags & {"script", "img"}
    assert (page.links, requests) == (["data:,"], ["/"])


def test_markup_that_got_into_the_page_could_neither_run_nor_fetch(report, tmp_path):
    markup = "<img src=/fetched><script>document.body.append(document.createElement('video'))</script>"
    page, requests = browse(report.replace("<footer>", markup + "<footer>"), tmp_path / "profile")
    assert "img" in page.tags and "video" not in page.tags
    assert requests == ["/"]
