"""A proxy in front of a test's own server, to play servers that behave otherwise."""

import http.client
import ipaddress
import os
import ssl
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


@dataclass
class Request:
    method: str
    path: str
    headers: dict
    body: bytes
    upstream: str

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.path).query, keep_blank_values=True))

    def forward(self):
        connection = http.client.HTTPConnection(self.upstream)
        connection.request(self.method, self.path, self.body, self.headers)
        reply = connection.getresponse()
        headers = {{"content-length": "Content-Length"}.get(name, name): value for name, value in reply.getheaders()}
        headers.pop("Transfer-Encoding", None)  # The body is passed on whole.
        return reply.status, headers, reply.read()


def refusal(status, code):
    return status, {}, f"<Error><Code>{code}</Code><Message>no</Message></Error>".encode()


class Garbled(bytes):
    """A body that is followed by a TLS record which does not decrypt."""


def private_certificate(folder):
    """Write a self-signed certificate for 127.0.0.1 with its key, and return the file's path."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=test")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
        .sign(key, hashes.SHA256())
    )
    pem, path = serialization.Encoding.PEM, folder / "certificate.pem"
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + secret)
    return str(path)


@contextmanager
def proxy(server, answer, certificate=None):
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
                self.wfile.write(b"" if self.command == "HEAD" else body)
                if isinstance(body, Garbled):
                    os.write(self.connection.fileno(), b"\x17\x03\x03\x00\x20" + bytes(32))

        do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = handle_any

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            listener.socket = context.wrap_socket(listener.socket, server_side=True)
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"{'https' if certificate else 'http'}://127.0.0.1:{listener.server_port}"
        finally:
            listener.shutdown()
