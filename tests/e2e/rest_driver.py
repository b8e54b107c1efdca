"""The driver for REST. Like a generated client, it takes its routes from the OpenAPI document."""

import json
import re
import ssl
from collections import namedtuple
from contextlib import closing, contextmanager
from functools import cached_property
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlencode

from driver import ApiError, Driver
from processes import DEADLINE

Reply = namedtuple("Reply", "status headers body")


def api_error(body):
    error = json.loads(body)["error"]
    return ApiError(error["status"], error["message"], error["details"])


@contextmanager
def connection_errors():
    try:
        yield
    except (OSError, HTTPException) as error:
        raise ApiError("UNAVAILABLE", repr(error)) from None


def dotted(parameters, prefix=""):
    for name, value in parameters.items():
        yield from dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


def with_query(path, parameters):
    return f"{path}?{urlencode(dict(dotted(parameters)), doseq=True)}" if parameters else path


def server_sent_events(response):
    """Yields the fields of each event."""
    fields = {}
    for line in response:
        if line.strip():
            name, _, value = line.decode().rstrip("\n").partition(": ")
            fields[name] = value
        else:
            yield fields
            fields = {}


class RestDriver(Driver):
    def __init__(self, server, token=None, ca=None):
        self.address = server.http
        self.tls = ca and ssl.create_default_context(cafile=ca)
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    @contextmanager
    def open(self, method, path, body=None, headers=None):
        """The response, with its body unread, on a connection of its own."""
        kind, how = (HTTPSConnection, {"context": self.tls}) if self.tls else (HTTPConnection, {})
        with connection_errors(), closing(kind(self.address, timeout=DEADLINE, **how)) as connection:
            connection.request(method, path, body, self.headers | (headers or {}))
            with connection.getresponse() as response:
                yield response

    def request(self, *args, **kwargs):
        with self.open(*args, **kwargs) as response:
            return Reply(response.status, response.headers, response.read())

    def fetch(self, *args, **kwargs):
        """The body of a response that is not a refusal."""
        reply = self.request(*args, **kwargs)
        if reply.status >= 400:
            raise api_error(reply.body)
        return reply.body

    def post(self, path, body, headers=None, **query):
        return json.loads(self.fetch("POST", with_query(path, query), body, headers))

    @cached_property
    def document(self):
        return json.loads(self.fetch("GET", "/openapi.json"))

    @cached_property
    def routes(self):
        return {
            operation["operationId"]: (verb.upper(), path)
            for path, operations in self.document["paths"].items()
            for verb, operation in operations.items()
        }

    def upload(self, content, filename, **read_options):
        return self.post("/v1/datasets", content, filename=filename, **read_options)

    def call(self, method, **request):
        verb, path = self.routes[method]
        path = re.sub(r"\w+/\{id}", lambda _: request.pop("name"), path)
        if verb == "POST":
            return self.post(path, json.dumps(request).encode())
        return json.loads(self.fetch(verb, with_query(path, request)))

    def stream(self, *args, **kwargs):
        with self.open(*args, **kwargs) as response:
            if response.status >= 400:
                raise api_error(response.read())
            state = None if response.status == 200 else "finished"
            for fields in server_sent_events(response):
                if fields.get("event") == "error":
                    raise api_error(fields["data"])
                event = json.loads(fields["data"])
                state = event.get("job", {}).get("state")
                yield event
            if state in (None, "JOB_STATE_QUEUED", "JOB_STATE_RUNNING"):
                raise ApiError("UNAVAILABLE", "the stream broke off")

    def events(self, job, from_event=0):
        return self.stream(
            "GET", f"/v1/{job}/events", headers={"Last-Event-ID": from_event - 1} if from_event else {}
        )

    def download(self, name, offset=0):
        return self.fetch("GET", f"/v1/{name}", headers={"Range": f"bytes={offset}-"} if offset else {})

    def close(self):
        """No connection outlasts its request."""
