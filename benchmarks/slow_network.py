"""Puts a slow network in front of a server on loopback, and records the requests that cross it."""

import asyncio
import re
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit

_REQUEST_LINE = re.compile(rb"([A-Z]+) (\S+) HTTP/1\.[01]\r\n")
_BYTES_AT_ONCE = 1 << 18
_BURST_SECONDS = 0.02  # The link makes up for this much lost time, since every sleep lasts a little too long.


@dataclass
class Request:
    method: str
    path: str
    start: float
    end: float  # The last byte of the reply was passed on at this time.
    sent: int = 0
    received: int = 0


def longest_chain(requests: Iterable[Request]) -> int:
    """Return the most requests of which each began after the one before it had ended."""
    length, end = 0, float("-inf")
    for request in sorted(requests, key=lambda each: each.end):
        if request.start >= end:
            length, end = length + 1, request.end
    return length


class SlowNetwork:
    """A proxy for plain HTTP. Both settings may be changed while it runs.

    Each request waits `delay` seconds, and so does a body that waited for "100 Continue". All connections share
    `bytes_per_second`, in each direction.
    """

    def __init__(self, server: str, delay: float = 0, bytes_per_second: float | None = None) -> None:
        self.delay, self.bytes_per_second = delay, bytes_per_second
        self.requests: list[Request] = []
        self._port, self._busy_until = urlsplit(server).port, {"up": 0.0, "down": 0.0}

    def __enter__(self) -> "SlowNetwork":
        ready = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(ready)], daemon=True)
        self._thread.start()
        ready.wait()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    async def _serve(self, ready: threading.Event) -> None:
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        listener = await asyncio.start_server(self._connect, "127.0.0.1", 0, backlog=1024, limit=_BYTES_AT_ONCE)
        self.endpoint = f"http://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        ready.set()
        await self._stop.wait()
        listener.close()

    async def _connect(self, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self._port, limit=_BYTES_AT_ONCE)
        request, is_clients_turn = Request("", "", 0, 0), True

        async def upwards() -> None:
            nonlocal request, is_clients_turn
            while data := await from_client.read(_BYTES_AT_ONCE):
                if is_clients_turn:
                    is_clients_turn = False
                    if line := _REQUEST_LINE.match(data):
                        request = Request(line[1].decode(), line[2].decode(), now := time.monotonic(), now)
                        self.requests.append(request)
                    await asyncio.sleep(self.delay)
                request.sent += len(data)
                await self._carry("up", len(data))
                to_server.write(data)
                await to_server.drain()

        async def downwards() -> None:
            nonlocal is_clients_turn
            while data := await from_server.read(_BYTES_AT_ONCE):
                await self._carry("down", len(data))
                request.received, request.end, is_clients_turn = request.received + len(data), time.monotonic(), True
                to_client.write(data)
                await to_client.drain()

        directions = [asyncio.create_task(upwards()), asyncio.create_task(downwards())]
        with suppress(asyncio.CancelledError):
            await asyncio.wait(directions, return_when=asyncio.FIRST_COMPLETED)
        for direction in directions:
            direction.cancel()
        to_server.close()
        to_client.close()
        with suppress(asyncio.CancelledError):  # The network may stop while a client still has a connection.
            await asyncio.gather(*directions, return_exceptions=True)

    async def _carry(self, direction: str, size: int) -> None:
        if self.bytes_per_second:
            start = max(self._busy_until[direction], time.monotonic() - _BURST_SECONDS)
            self._busy_until[direction] = start + size / self.bytes_per_second
            await asyncio.sleep(self._busy_until[direction] - time.monotonic())


@dataclass(frozen=True)
class SlowS3:
    network: SlowNetwork
    server: Any  # It is an `S3Server` of tests/servers.py, whose `client` and `endpoint` go round the network.

    def bucket(self) -> dict[str, str]:
        """Make a bucket, and return it as the mapping that a config takes for a location."""
        return self.server.bucket() | {"endpoint_url": self.network.endpoint}


@contextmanager
def slow_s3(delay: float = 0, bytes_per_second: float | None = None, folder: Path | None = None) -> Iterator[SlowS3]:
    """Start SeaweedFS, with its files under `folder`, behind a slow network. Without SeaweedFS, the slower moto serves.

    This process and its children get dummy credentials, and can no longer find real ones.
    """
    sys.path.insert(0, str(Path(__file__).absolute().parent.parent))  # Some installed packages ship a `tests` too.
    from tests import servers

    servers.shut_out_real_clouds()
    with (
        TemporaryDirectory(dir=folder) as files,
        servers.seaweed_server(files) if servers.seaweed_program() else servers.moto_server() as server,
        SlowNetwork(server.endpoint, delay, bytes_per_second) as network,
    ):
        yield SlowS3(network, server)
