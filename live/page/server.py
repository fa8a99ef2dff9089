"""The page's HTTP server. Anyone who can reach it may look, and only a holder of the token may change."""

from __future__ import annotations

import hmac
import json
import socket
import socketserver
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from ddsmpc.core.errors import Error, SettingsError
from ddsmpc.live.loop import Loop

USUAL_PORT = 8750
FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/chart.js": ("chart.js", "text/javascript"),
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
LARGEST_COMMAND = 4096  # bytes
MOST_CONNECTIONS = 32  # each has a thread


class PageServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False

    def __init__(self, loop: Loop, host: str, port: int, token: str) -> None:
        self.loop, self.host, self.token, self.run_id = loop, host, token, uuid.uuid4().hex
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._room = threading.BoundedSemaphore(MOST_CONNECTIONS)
        super().__init__((host, port), Handler)

    @property
    def url(self) -> str:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except OSError:
            pass  # the browser has gone
        finally:
            self._room.release()


class Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 10  # seconds, for a client that connects and says nothing

    def do_GET(self) -> None:
        if not self._is_from_our_page():
            return
        path, _, query = self.path.partition("?")
        if path == "/state":
            since = parse_qs(query).get("since", [""])[0][:18]
            view = self.server.loop.view(int(since) if since.isdecimal() else -1)
            self._send_json(HTTPStatus.OK, view | {"run": self.server.run_id})
        elif path in FILES:
            name, kind = FILES[path]
            self._send(HTTPStatus.OK, kind, Path(__file__).with_name(name).read_bytes())
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")[:18]
        body = self.rfile.read(int(length)) if length.isdecimal() and int(length) <= LARGEST_COMMAND else b""
        if not self._is_from_our_page():
            return
        given = self.headers.get("Authorization", "").encode("latin-1")
        if not hmac.compare_digest(given, f"Bearer {self.server.token}".encode()):
            self._refuse(HTTPStatus.FORBIDDEN, "A change needs the token. Open the link that ddsmpc printed.")
            return
        try:
            self._obey(json.loads(body, parse_int=float))
        except Error as error:
            self._refuse(HTTPStatus.CONFLICT, str(error))
        except (ValueError, RecursionError):
            self._refuse(HTTPStatus.BAD_REQUEST, "This is not a command that the loop knows.")
        else:
            self._send_json(HTTPStatus.OK, {})

    def log_message(self, *_: Any, **__: Any) -> None:
        pass

    def _obey(self, command: Any) -> None:
        loop = self.server.loop
        match self.path, command:
            case "/mode", {"automatic": bool(automatic)}:
                loop.switch(automatic)
            case "/setpoint", {"output": str(name), "value": float(value)}:
                loop.change_setpoint(name, value)
            case "/refit", {}:
                loop.refit()
            case _:
                raise ValueError

    def _is_from_our_page(self) -> bool:
        """Another site can point its name at this address, or post to it. Any port will do, for tunnels."""
        host = self.headers.get("Host", "")
        try:
            name = urlsplit(f"//{host}").hostname
        except ValueError:
            name = None
        if name not in ("localhost", self.server.host.lower(), self.connection.getsockname()[0]):
            self._refuse(HTTPStatus.FORBIDDEN, "This host name is not the page's.")
        elif self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            self._refuse(HTTPStatus.FORBIDDEN, "A request from another site is refused.")
        else:
            return True
        return False

    def _refuse(self, status: HTTPStatus, message: str) -> None:
        self._send_json(status, {"error": message})

    def _send_json(self, status: HTTPStatus, content: Any) -> None:
        self._send(status, "application/json", json.dumps(content, allow_nan=False).encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serving(loop: Loop, host: str, port: int | None, token: str) -> Iterator[PageServer]:
    """With no `port`, the usual one, or any other if that is taken."""
    with _listening(loop, host, port, token) as server:
        threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def _listening(loop: Loop, host: str, port: int | None, token: str) -> PageServer:
    try:
        return PageServer(loop, host, USUAL_PORT if port is None else port, token)
    except OSError as error:
        if port is None:
            return _listening(loop, host, 0, token)
        raise SettingsError(
            f"The page cannot listen on {host}, port {port}: {error.strerror}. Give another --port or "
            "--host, or --no-page."
        ) from None
