"""REST calls that ride out a broken connection or a restarted server."""

from __future__ import annotations

import copy
import http.client
import ipaddress
import json
import os
import random
import socket
import ssl
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any
from urllib.parse import SplitResult, quote, urlencode, urlsplit

from ._errors import Error, Json, NotFound, Unavailable, invalid, parse_error, warn
from ._private_server import PrivateServer

PIECE_BYTES = 1 << 20

_CONNECT_SECONDS = 10
_FIRST_PATIENCE, _LATER_PATIENCE = 2.0, 120.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 1.0
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
_GATEWAY_STATUSES = (502, 503, 504)


class Break(Exception):
    """A failure that trying again may mend."""


class Reply:
    """The body of an answer. One that ends early is a Break."""

    def __init__(self, response: http.client.HTTPResponse) -> None:
        self._response = response
        self.is_empty = response.status == http.HTTPStatus.NO_CONTENT

    def json(self) -> Json:
        with _breaks():
            body = self._response.read()
        try:
            return dict(json.loads(body))
        except (TypeError, ValueError):
            raise Unavailable("The address answers, but not as a lowrank server does.") from None

    def pieces(self) -> Iterator[bytes]:
        with _breaks():
            while piece := self._response.read(PIECE_BYTES):
                yield piece
        if self._response.length:
            raise Break("the answer was cut short")

    def events(self) -> Iterator[Json]:
        with _breaks():
            while (line := self._response.readline()).endswith(b"\n"):
                if line.startswith(b"data:"):
                    event = json.loads(line.removeprefix(b"data:"))
                    if "error" in event:
                        raise _refusal(event["error"])
                    yield event


class Connection:
    """Each call has a socket of its own, so threads and forked children may share this."""

    def __init__(
        self,
        address: str | PrivateServer,
        token: str | None = None,
        tls_ca: str | os.PathLike[str] | None = None,
        retry_for: float | None = None,
    ) -> None:
        self.private = address if isinstance(address, PrivateServer) else None
        if isinstance(address, PrivateServer):
            token, address = address.token, address.url
        self._place = _parse_address(address, "https" if tls_ca else "http")
        self.url = self._place.geturl()
        self._tls = _trusting(tls_ca) if self._place.scheme == "https" else None
        self._headers = {"Connection": "close"} | _authorization(token)
        self._retry_for = retry_for
        self._has_answered = False
        if token and not self._tls and not _is_loopback(self._place.hostname or ""):
            warn(UserWarning(f"The token is sent to {self.url} unencrypted. Use https."))

    def without_retries(self) -> Connection:
        """For tidying up, which should not keep the user waiting."""
        hasty = copy.copy(self)
        hasty._retry_for = 0
        return hasty

    def call(self, method: str, path: str, message: Json | None = None, **query: Any) -> Json:
        """Makes a call that is safe to repeat."""
        body = None if message is None else json.dumps(message, separators=(",", ":")).encode()
        patience = Patience(self)
        while True:
            try:
                with self.open(method, path, query, body, "application/json") as reply:
                    return reply.json()
            except Break as cause:
                patience.pause(cause)
            except NotFound:
                if method == "DELETE" and patience.has_paused:  # the lost attempt did it
                    return {}
                raise

    def download(self, name: str, sink: IO[bytes]) -> None:
        patience, offset = Patience(self), 0
        while True:
            try:
                with self.open("GET", name, {"offset": offset}) as reply:
                    for piece in reply.pieces():
                        sink.write(piece)
                        offset += len(piece)
                        patience.renew()
                return
            except Break as cause:
                patience.pause(cause)

    @contextmanager
    def open(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any],
        body: bytes | Iterable[bytes] | None = None,
        content_type: str = "application/octet-stream",
    ) -> Iterator[Reply]:
        """One attempt. Raises the server's refusal, or a Break."""
        given = {name: value for name, value in query.items() if value is not None}
        target = f"{self._place.path}/v1/{quote(path, safe='/:')}?{urlencode(given, doseq=True)}"
        headers = self._headers | ({} if body is None else {"Content-Type": content_type})
        link = self._connect()
        try:
            with self._exchange(link, method, target.removesuffix("?"), body, headers) as response:
                self._check(response)
                yield Reply(response)
        finally:
            link.close()

    def patience_seconds(self) -> float:
        if self._retry_for is not None:
            return self._retry_for
        return _LATER_PATIENCE if self._has_answered else _FIRST_PATIENCE

    def give_up(self, cause: Break) -> Unavailable:
        what = "Lost" if self._has_answered else "Cannot reach"
        return Unavailable(f"{what} the server at {self.url}: {cause}.", status="UNAVAILABLE")

    def _connect(self) -> http.client.HTTPConnection:
        if self.private:
            self.private.require_running()
        link = (
            http.client.HTTPSConnection(self._place.netloc, timeout=_CONNECT_SECONDS, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(self._place.netloc, timeout=_CONNECT_SECONDS)
        )
        with _breaks():
            try:
                link.connect()
            except ssl.SSLCertVerificationError as error:
                raise Unavailable(
                    f"The certificate of {self.url} is not trusted: {error.verify_message}. "
                    "Give tls_ca to trust it."
                ) from None
            # An answer may rightly take hours, so it is probes that expose a connection that died in silence.
            link.sock.settimeout(None)
            link.sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _KEEPALIVE.items():
                if hasattr(socket, name):
                    link.sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        return link

    def _exchange(
        self,
        link: http.client.HTTPConnection,
        method: str,
        target: str,
        body: bytes | Iterable[bytes] | None,
        headers: Mapping[str, str],
    ) -> http.client.HTTPResponse:
        with _breaks():
            # A server that refuses an upload stops reading it, and says why in its answer.
            with suppress(ConnectionError, ssl.SSLError):
                link.request(method, target, body, headers)
            try:
                return link.getresponse()
            except (http.client.BadStatusLine, ConnectionResetError) as error:
                if self._has_answered:
                    raise
                raise Break(
                    "it does not answer in HTTP. Give the address of its --http flag, not of --grpc, "
                    "with https:// if it has TLS"
                ) from error

    def _check(self, response: http.client.HTTPResponse) -> None:
        if response.status < http.HTTPStatus.MULTIPLE_CHOICES:
            self._has_answered = True
            return
        try:
            refusal = _refusal(Reply(response).json()["error"])
        except (Unavailable, KeyError, TypeError):
            text = f"answered {response.status} {response.reason}"
            if response.status in _GATEWAY_STATUSES:
                raise Break(f"a proxy {text}") from None
            raise Error(f"{self.url} {text}, which is not a lowrank server's answer.") from None
        self._has_answered = True
        raise refusal


class Patience:
    """Paces the attempts of one call, and gives up when an outage has lasted too long."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.has_paused = False
        self.renew()

    def renew(self) -> None:
        """To be called when the call has got further."""
        self._outage_began: float | None = None
        self._pause = _FIRST_PAUSE

    def pause(self, cause: Break) -> None:
        if self._outage_began is None:
            self._outage_began = time.monotonic()
        if time.monotonic() - self._outage_began >= self._connection.patience_seconds():
            raise self._connection.give_up(cause) from None
        # Jitter keeps clients from all returning at once. The user's own random sequence is left alone.
        time.sleep(self._pause * random.SystemRandom().uniform(0.5, 1))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        self.has_paused = True


@contextmanager
def _breaks() -> Iterator[None]:
    try:
        yield
    except (OSError, http.client.HTTPException) as error:
        raise Break(getattr(error, "strerror", None) or str(error)) from error


def _refusal(error: Json) -> Exception:
    # ABORTED is an upload that a dead connection still holds.
    transient = error["status"] in ("UNAVAILABLE", "ABORTED", "CANCELLED")
    return Break(error["message"].rstrip(".")) if transient else parse_error(error)


def _parse_address(address: str, scheme: str) -> SplitResult:
    with suppress(ValueError):
        place = urlsplit(address.rstrip("/") if "://" in address else f"{scheme}://{address.rstrip('/')}")
        plain = address.isprintable() and not (set(address) & set(" @?#"))
        if plain and place.scheme in (scheme, "https") and place.hostname and place.port != 0:
            return place
    raise invalid("address", f"The server's address must be like {scheme}://HOST:PORT, not {address!r}.")


def _trusting(tls_ca: str | os.PathLike[str] | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=tls_ca or None)
    except OSError as error:
        raise invalid("tls_ca", f"No PEM certificate can be read from {tls_ca}: {error}") from None


def _authorization(token: str | None) -> dict[str, str]:
    if token and not all("!" <= letter <= "~" for letter in token):
        raise invalid("token", "The token must be printable ASCII without spaces.")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
