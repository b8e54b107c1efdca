"""What is particular to REST. The scenarios that hold for both protocols are in the other files."""

import base64
import gzip
import hashlib
import json
import socket
from contextlib import ExitStack, closing
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from driver import ApiError
from google.protobuf.internal.encoder import _VarintBytes as varint
from google.protobuf.json_format import ParseDict
from problems import completion, endless, npz
from processes import DEADLINE, wait_until
from rest_driver import RestDriver, server_sent_events, with_query
from stubs import pb

PROBLEM = completion()
OPENAPI_SCHEMA = Path("/usr/share/openapi-specification/schemas/v3.0/schema.json")


@pytest.fixture(scope="module")
def rest(server):
    return RestDriver(server)


@pytest.fixture(scope="module")
def job(rest):
    return rest.wait(rest.submit(PROBLEM))


def dial(server, text=""):
    host, port = server.http.split(":")
    connection = socket.create_connection((host, int(port)), DEADLINE)
    connection.sendall(text.encode())
    return connection


def until_closed(connection):
    with connection, connection.makefile("rb") as stream:
        return stream.read()


def array(values):
    dtype = f"DATA_TYPE_{values.dtype.name.upper()}"
    return {"dtype": dtype, "data": base64.b64encode(values.tobytes()).decode()}


def unpack(message):
    return np.frombuffer(base64.b64decode(message["data"])).reshape([int(size) for size in message["shape"]])


def batches():
    for part in np.array_split(np.arange(len(PROBLEM.data)), 3):
        cells = PROBLEM.where(part)
        yield {"entries": {"row": array(cells.row), "col": array(cells.col), "value": array(cells.data)}}


def json_line(batch):
    return json.dumps(batch).encode() + b"\n"


def delimited(batch):
    message = ParseDict(batch, pb.Batch()).SerializeToString()
    return varint(len(message)) + message


def error_on(rest, dataset):
    job = rest.wait(rest.call("CreateJob", dataset=dataset["name"])["name"])
    return PROBLEM.error(rest.factors(job["name"]))


def test_the_openapi_document_is_valid_and_has_every_rpc(rest):
    jsonschema.validate(rest.document, json.loads(OPENAPI_SCHEMA.read_text()))
    rpcs = {
        method.name
        for method in pb.Job.DESCRIPTOR.file.pool.FindServiceByName("lowrank.v1.RecoveryService").methods
    }
    assert {name for name, (_, path) in rest.routes.items() if path.startswith("/v1/")} == rpcs
    assert (
        "chosen from the data"
        in rest.document["components"]["schemas"]["JobConfig"]["properties"]["rank"]["description"]
    )


def test_every_route_answers_as_the_openapi_document_says(rest):
    document = json.loads(json.dumps(rest.document))
    for schema in document["components"]["schemas"].values():
        schema["additionalProperties"] = False
    visited, ids = set(), {}

    def visit(name, body=None, query="", file="factors.npz", status=200):
        verb, path = rest.routes[name]
        target = path.format(id=ids.get(path.split("/")[2] if "{id}" in path else None), file=file) + query
        reply = rest.request(verb, target, json.dumps(body) if isinstance(body, dict) else body)
        assert reply.status == status, reply.body
        visited.add(name)
        described = document["paths"][path][verb.lower()]["responses"].get(str(status))
        content = (described or document["components"]["responses"]["Error"]).get("content", {"*/*": {}})
        if "*/*" in content:
            return None
        kind = reply.headers["Content-Type"]
        events = server_sent_events(reply.body.splitlines(keepends=True))
        texts = [reply.body] if kind == "application/json" else [fields["data"] for fields in events]
        validator = jsonschema.Draft4Validator(
            content[kind]["schema"] | {"components": document["components"]}
        )
        for text in texts:
            validator.validate(json.loads(text))
        return json.loads(texts[-1])

    def keep(resource):
        ids.update([resource["name"].split("/")])
        return resource["name"]

    visit("Solve", PROBLEM.npz())
    visit("UploadDataset", b"half", "?uploadId=documented&finish=false", status=202)
    upload = keep(visit("UploadFile", PROBLEM.csv(), "?filename=m.csv"))
    keep(visit("CreateJob", {"dataset": keep(visit("CreateDataset", {"upload": upload}))}))
    visit("WatchJob", query="?sendFactors")
    assert visit("Predict", {"cells": [{"row": "u1", "col": "i1"}], "top": [{"row": "u1"}]})["rankings"]
    visit("DashboardFile", file="dygraph.min.js")
    for name in sorted(rest.routes.keys() - visited, key=lambda name: name.startswith("Delete")):
        visit(name)
    visit("GetJob", status=404)


def test_one_call_solves_and_keeps_nothing(rest):
    events = list(rest.stream("POST", "/v1/solve?rank=3&goal=fit&iterateEvery=2", PROBLEM.npz()))
    pieces = [event["factors"] for event in events if "factors" in event]
    assert [piece["result"] for piece in (pieces[0], pieces[-1])] == [False, True]
    assert (
        PROBLEM.error({"U": unpack(pieces[-1]["u"]), "s": pieces[-1]["s"], "V": unpack(pieces[-1]["v"])})
        < 1e-9
    )
    assert events[-1]["job"]["config"]["goal"] == "GOAL_FIT"
    wait_until(lambda: rest.request("GET", f"/v1/{events[-1]['job']['name']}").status == 404)


def test_dropping_a_solve_cancels_its_job(rest):
    problem, config = endless()
    with closing(
        rest.stream("POST", with_query("/v1/solve", config | {"keep": True}), problem.npz())
    ) as events:
        name = next(events)["job"]["name"]
    assert rest.call("WaitJob", name=name, timeoutSeconds=DEADLINE)["state"] == "JOB_STATE_CANCELLED"


@pytest.mark.parametrize(
    "kind, encode", [("application/x-ndjson", json_line), ("application/x-protobuf", delimited)]
)
def test_typed_batches_stream_and_resume(rest, kind, encode):
    parts = [encode(batch) for batch in batches()]
    terms = {"headers": {"Content-Type": kind}, "rows": 60, "cols": 50, "uploadId": encode.__name__}
    assert rest.post("/v1/datasets", iter(parts[:2]), finish=False, **terms)["committed"] == "2"
    assert error_on(rest, rest.post("/v1/datasets", parts[2], offset=2, **terms)) < 1e-9


def test_a_broken_upload_resumes_where_it_stopped(server, rest):
    content = PROBLEM.npz()
    terms = {"uploadId": "broken", "sha256": hashlib.sha256(content).hexdigest()}
    head = f"POST {with_query('/v1/datasets', terms)} HTTP/1.1\r\nContent-Length: {len(content)}\r\n\r\n"
    with dial(server, head) as connection:
        connection.sendall(content[:10_000])
    wait_until(lambda: rest.request("GET", "/v1/uploads/broken").status == 200)
    assert rest.call("GetUpload", name="uploads/broken")["committed"] == "10000"
    with pytest.raises(ApiError, match="OUT_OF_RANGE"):
        rest.post("/v1/datasets", content[10_001:], offset=10_001, **terms)

    dataset = rest.post("/v1/datasets", content[10_000:], offset=10_000, **terms)
    assert error_on(rest, dataset) < 1e-9
    assert rest.post("/v1/datasets", content, **terms) == dataset


def test_a_body_that_is_cut_short_makes_no_dataset(server, rest):
    before = rest.call("ListDatasets", pageSize=1000)
    connection = dial(server, "POST /v1/datasets HTTP/1.1\r\nContent-Length: 999\r\n\r\n" + "1,2\n3,4\n5,6\n")
    connection.shutdown(socket.SHUT_WR)
    assert b"BODY_INCOMPLETE" in until_closed(connection)
    assert rest.call("ListDatasets", pageSize=1000) == before


def test_an_upload_takes_constant_memory(program, start_server):
    server = start_server()
    rest = RestDriver(server)
    mebibyte = bytes(1 << 20)
    rest.post("/v1/uploads", (mebibyte for _ in range(8)))
    before = server.status("VmHWM")
    upload = rest.post("/v1/uploads", (mebibyte for _ in range(128)))
    assert int(upload["committed"]) == 128 << 20
    assert program.sanitized or server.status("VmHWM") - before < 16 << 10
    rest.call("DeleteUpload", name=upload["name"])


def test_read_options_are_query_parameters(rest):
    table = gzip.compress(b"a;x;1\na;x;3\na;y;-999\nb;y;0,5\n")
    dataset = rest.upload(
        table, "r\u00e9\r\n<b>.csv.gz", layout="long", header=False, missing=["-999"], duplicates="mean"
    )
    assert (dataset["count"], dataset["report"]["mergedDuplicates"]) == ("2", "1")
    assert dataset["filename"] == "r\u00e9\r\n<b>.csv.gz"


def test_events_resume_after_last_event_id_and_then_say_no_more(rest, job):
    path = f"/v1/{job['name']}/events?fromEvent=1"
    with rest.open("GET", path, headers={"Last-Event-ID": "2"}) as response:
        events = list(server_sent_events(response))
    assert [int(event["id"]) for event in events] == list(range(3, len(events) + 3))
    assert rest.request("GET", path, headers={"Last-Event-ID": events[-1]["id"]}).status == 204


def test_heartbeats_keep_a_quiet_watch_open_until_the_server_stops(start_server):
    server = start_server("--workers", 1, "--heartbeat", 0.1, "--drain-time", 0)
    rest = RestDriver(server)
    problem, config = endless()
    rest.wait_for_progress(rest.submit(problem, **config))
    events = rest.events(rest.submit(PROBLEM))
    assert ["heartbeat" in next(events) for _ in range(3)] == [False, True, True]
    server.stop()
    with pytest.raises(ApiError, match="UNAVAILABLE: The server is shutting down"):
        list(events)


def test_a_watcher_that_never_reads_holds_nothing_up(start_server):
    server = start_server("--workers", 2)
    rest = RestDriver(server)
    problem, config = endless()
    job = rest.submit(problem, **config)
    with closing(rest.stream("GET", f"/v1/{job}/events?iterateEvery=1")) as stuck:
        first = next(event["factors"]["iteration"] for event in stuck if "factors" in event)
        last = first + 300  # 30 MB of iterates, more than the connection buffers
        wait_until(lambda: rest.call("GetJob", name=job)["progress"]["iteration"] > last)
        assert PROBLEM.error(rest.solve(PROBLEM)[1]) < 1e-9
        rest.call("CancelJob", name=job)
        events = list(stuck)
    assert events[-1]["job"]["state"] == "JOB_STATE_CANCELLED"
    assert sum("factors" in event for event in events) < last - first


def test_downloads_take_ranges(rest, job):
    path = f"/v1/{job['name']}/files/factors.npz"
    whole = rest.request("GET", path)
    size = len(whole.body)
    assert whole.headers["Content-Disposition"] == 'attachment; filename="factors.npz"'
    assert rest.request("HEAD", path).headers["Content-Length"] == str(size)
    part = rest.request("GET", path, headers={"Range": "bytes=10-19", "If-Range": whole.headers["ETag"]})
    assert (part.status, part.headers["Content-Range"], part.body) == (
        206,
        f"bytes 10-19/{size}",
        whole.body[10:20],
    )
    assert rest.fetch("GET", f"{path}?offset=10&limit=10") == part.body
    assert rest.fetch("GET", path, headers={"Range": "bytes=10-19", "If-Range": '"other"'}) == whole.body
    past = rest.request("GET", path, headers={"Range": f"bytes={size}-"})
    assert (past.status, past.headers["Content-Range"]) == (416, f"bytes */{size}")


def test_heat_maps_are_block_means(api):
    problem = completion(rows=60, cols=40, share=0.2, rank=1)
    job = api.wait(api.submit(problem))
    blocks = problem.dense().reshape(20, 3, 20, 2)
    with np.errstate(invalid="ignore"):
        observed = np.nansum(blocks, axis=(1, 3)) / np.isfinite(blocks).sum(axis=(1, 3))
    assert np.isnan(observed).any()
    np.testing.assert_allclose(
        unpack(api.call("GetDatasetHeatMap", name=job["dataset"], size=20)["means"]), observed
    )
    estimate = unpack(api.call("GetJobHeatMap", name=job["name"], size=20)["means"])
    np.testing.assert_allclose(estimate, problem.truth.reshape(20, 3, 20, 2).mean(axis=(1, 3)), atol=1e-8)
    assert unpack(api.call("GetJobHeatMap", name=job["name"], size=47)["means"]).shape == (47, 40)


def test_the_heat_map_of_phase_retrieval_is_the_image(rest):
    rng = np.random.default_rng(0)
    image, masks = rng.random((12, 10)), np.exp(2j * np.pi * rng.random((8, 12, 10)))
    y = abs(np.fft.fft2(masks * image)) ** 2
    dataset = rest.upload(npz(masks=masks, y=y), "patterns.npz")["name"]
    job = rest.wait(rest.call("CreateJob", dataset=dataset)["name"])
    np.testing.assert_allclose(
        unpack(rest.call("GetDatasetHeatMap", name=dataset)["means"]), np.fft.fftshift(y[0])
    )
    np.testing.assert_allclose(
        unpack(rest.call("GetJobHeatMap", name=job["name"])["means"]), image, atol=1e-6
    )


# The request, then the status and the reason of its refusal.
REFUSALS = {
    "no route": (("GET", "/v2/jobs"), 404, "NO_SUCH_ROUTE"),
    "no job": (("GET", "/v1/jobs/absent"), 404, "NOT_FOUND"),
    "a header for a name": (("GET", "/v1/jobs/%0d%0aX-Injected"), 400, "INVALID_INPUT"),
    "a path for a file": (("GET", "/v1/jobs/a/files/..%2f..%2flowrank.db"), 404, "NO_SUCH_ROUTE"),
    "not a page": (("GET", "/ui/api.binpb"), 404, "NOT_FOUND"),
    "wrong method": (("PUT", "/v1/jobs"), 405, "METHOD_NOT_ALLOWED"),
    "not JSON": (("POST", "/v1/jobs", "dataset=1"), 400, "INVALID_INPUT"),
    "deep JSON": (("POST", "/v1/jobs", '{"config":' * 100_000), 400, "INVALID_INPUT"),
    "settings in the query": (("POST", "/v1/jobs?rank=2", "{}"), 400, "INVALID_INPUT"),
    "two names": (("POST", "/v1/jobs/a:cancel", '{"name": "jobs/b"}'), 400, "INVALID_INPUT"),
    "unknown parameter": (("GET", "/v1/jobs?pages=2"), 400, "INVALID_INPUT"),
    "bad event id": (("GET", "/v1/jobs/a/events", None, {"Last-Event-ID": "x"}), 400, "INVALID_INPUT"),
    "pause without an id": (("POST", "/v1/uploads?finish=false", "x"), 400, "INVALID_INPUT"),
    "a form": (
        ("POST", "/v1/datasets", "x", {"Content-Type": "multipart/form-data"}),
        415,
        "UNSUPPORTED_MEDIA_TYPE",
    ),
    "large JSON": (("POST", "/v1/jobs", bytes(9 << 20)), 413, "BODY_TOO_LARGE"),
    "large JSON in chunks": (("POST", "/v1/jobs", [bytes(1 << 20)] * 9), 413, "BODY_TOO_LARGE"),
    "large upload": (("POST", "/v1/datasets", None, {"Content-Length": 1 << 50}), 413, "UPLOAD_TOO_LARGE"),
    "large header": (("GET", "/v1/jobs", None, {"Cookie": "x" * 20_000}), 431, "HEAD_TOO_LARGE"),
    "other host": (("GET", "/v1/jobs", None, {"Host": "rebound.example"}), 403, "HOST_NOT_ALLOWED"),
    "other origin": (
        ("POST", "/v1/solve", "1,2", {"Origin": "http://other.example"}),
        403,
        "ORIGIN_NOT_ALLOWED",
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_is_structured(rest, case):
    request, status, reason = REFUSALS[case]
    reply = rest.request(*request)
    error = json.loads(reply.body)["error"]
    assert (reply.status, error["code"]) == (status, status)
    assert reason in [detail.get("reason") for detail in error["details"]]
    assert not any(name.startswith(("X-Injected", "Access-Control")) for name in reply.headers)
    assert rest.fetch("GET", "/healthz") == b"ok\n"


def test_a_host_name_can_be_allowed(start_server):
    rest = RestDriver(start_server("--allowed-hosts", "solver.example"))
    page = {"Host": "solver.example:8080", "Origin": "http://solver.example:8080"}
    assert rest.request("GET", "/v1/jobs", headers=page).status == 200
    assert rest.request("GET", "/readyz", headers={"Host": "probe.example"}).status == 200


def test_only_pages_and_probes_need_no_token(start_server, tmp_path):
    (tmp_path / "tokens").write_text("0123456789abcdef\n")
    server = start_server("--tokens", tmp_path / "tokens")
    rest = RestDriver(server)
    for name, (verb, path) in rest.routes.items():
        reply = rest.request(verb, path.format(id="a", file="dygraph.min.js"))
        public = rest.document["paths"][path][verb.lower()].get("security") == []
        assert public == (name in ("Health", "Readiness", "OpenApi", "Dashboard", "DashboardFile"))
        assert (reply.status, reply.headers["WWW-Authenticate"]) == (
            (200, None) if public else (401, "Bearer")
        )
    owner = RestDriver(server, token="0123456789abcdef")
    assert b'transport="http"' in owner.fetch("GET", "/metrics", headers={"Host": "any.example"})


def test_stalled_connections_are_dropped(start_server):
    server = start_server("--idle-timeout", 0.2)
    stalls = ["", "GET /v1/jobs HT", "POST /v1/datasets HTTP/1.1\r\nContent-Length: 9\r\n\r\n1,"]
    assert [until_closed(connection) for connection in [dial(server, text) for text in stalls]] == [b""] * 3


def test_connections_past_the_limit_are_told_to_come_back(start_server):
    server = start_server("--max-connections", 4)
    rest = RestDriver(server)
    with ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(dial(server))
        reply = rest.request("GET", "/v1/jobs")
        assert (reply.status, reply.headers["Retry-After"]) == (429, "1")
    wait_until(lambda: rest.request("GET", "/v1/jobs").status == 200)


def test_a_port_in_use_is_refused(program, server, tmp_path):
    flags = ["--grpc", "off", "--http", server.http, "--data-dir", tmp_path]
    with program.start("serve", *flags) as second:
        assert "in use" in second.communicate(timeout=DEADLINE)[1]
    assert second.returncode != 0
