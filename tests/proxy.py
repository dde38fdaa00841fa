"""A proxy in front of a test's own S3 server, to play servers that behave otherwise."""

import http.client
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Request:
    method: str
    path: str
    headers: dict
    body: bytes
    upstream: str

    def forward(self):
        connection = http.client.HTTPConnection(self.upstream)
        connection.request(self.method, self.path, self.body, self.headers)
        reply = connection.getresponse()
        return reply.status, dict(reply.getheaders()), reply.read()


def refusal(status, code):
    return status, {}, f"<Error><Code>{code}</Code><Message>no</Message></Error>".encode()


@contextmanager
def proxy(server, answer):
    """Yields the endpoint. `answer(request)` gives status, headers and body, or None to hang up."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def handle_any(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {name.lower(): value for name, value in self.headers.items() if name.lower() != "expect"}
            reply = answer(Request(self.command, self.path, headers, body, server.endpoint.removeprefix("http://")))
            self.close_connection = True
            if reply:
                status, headers, body = reply
                self.send_response_only(status)
                for name, value in ({"Content-Length": len(body)} | headers | {"Connection": "close"}).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

        do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = handle_any

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{listener.server_port}"
        finally:
            listener.shutdown()
