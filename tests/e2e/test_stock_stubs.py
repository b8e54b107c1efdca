"""What only gRPC offers, from stock Python stubs with default channel settings."""

import threading

import numpy as np
import pytest
from driver import ApiError
from google.protobuf.json_format import ParseDict
from grpc_driver import GrpcDriver
from problems import Completion, completion, endless, large
from processes import DEADLINE, wait_until
from stubs import pb

DTYPES = {"<f8": pb.DATA_TYPE_FLOAT64, "<f4": pb.DATA_TYPE_FLOAT32, "<i8": pb.DATA_TYPE_INT64}


@pytest.fixture
def api(server):
    with GrpcDriver(server, options=None) as driver:
        yield driver


def array(values):
    return pb.Array(dtype=DTYPES[values.dtype.str], shape=values.shape, data=values.tobytes())


def batches(problem, size=40_000):
    for start in range(0, len(problem.data), size):
        part = problem.where(slice(start, start + size))
        yield pb.Batch(
            entries=pb.EntriesBatch(row=array(part.row), col=array(part.col), value=array(part.data))
        )


def header(problem, **fields):
    return pb.DatasetHeader(
        shape=pb.Shape(rows=problem.truth.shape[0], cols=problem.truth.shape[1]), **fields
    )


def solve(api, problem, **fields):
    first = pb.SolveRequest(header=pb.SolveHeader(dataset=header(problem), **fields))
    requests = [
        first,
        *(pb.SolveRequest(batch=batch) for batch in batches(problem)),
        pb.SolveRequest(finish=True),
    ]
    return api.stub.Solve(iter(requests), timeout=DEADLINE)


def assemble(chunks):
    rank = len(chunks[0].s)
    u, v = (np.frombuffer(b"".join(getattr(c, side).data for c in chunks)).reshape(-1, rank) for side in "uv")
    return {"U": u, "s": np.array(chunks[0].s), "V": v}


def test_typed_batches_well_over_the_message_limit(api):
    problem = large()
    parts = [{"batch": batch} for batch in batches(problem)]
    assert sum(part["batch"].ByteSize() for part in parts) > 12 << 20
    job = api.call("CreateJob", dataset=api.send(header(problem), parts)["name"])["name"]
    assert api.wait(job)["result"]["rank"] == 2
    assert problem.error(api.factors(job)) < 1e-9


def test_solve_streams_progress_then_factors_then_the_final_state(api):
    problem = large()
    events = list(solve(api, problem, config=pb.JobConfig(rank=2)))
    assert events[-1].job.state == pb.JOB_STATE_SUCCEEDED
    assert sum(event.HasField("progress") for event in events) == events[-1].job.result.iterations
    assert problem.error(assemble([event.factors for event in events if event.factors.result])) < 1e-9


def test_factors_over_the_message_limit_arrive_in_chunks(api):
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((300_000, 2)) @ rng.standard_normal((2, 3))
    problem = Completion(truth, *np.indices(truth.shape).reshape(2, -1), truth.ravel())
    events = solve(api, problem, config=pb.JobConfig(rank=2, goal=pb.GOAL_FIT))
    factors = assemble([event.factors for event in events if event.factors.result])
    assert factors["U"].nbytes > 4 << 20
    assert problem.error(factors) < 1e-9


def test_iterates_arrive_on_request_and_dropping_solve_cancels_the_job(api):
    problem, config = endless()
    events = solve(api, problem, config=ParseDict(config, pb.JobConfig()), iterate_every=2, keep=True)
    job = next(events).job.name
    iterate = next(event.factors for event in events if event.HasField("factors"))
    assert iterate.iteration % 2 == 0 and not iterate.result
    assert (iterate.rows, iterate.cols) == problem.truth.shape
    events.cancel()
    assert api.wait(job)["state"] == "JOB_STATE_CANCELLED"


def test_a_bad_batch_is_refused_and_the_server_carries_on(api):
    problem = completion()
    batch = next(batches(problem))
    batch.entries.value.data = batch.entries.value.data[:-3]
    with pytest.raises(ApiError, match="INVALID_ARGUMENT.*value"):
        api.send(header(problem), [{"batch": batch}])
    with pytest.raises(ApiError, match="INVALID_ARGUMENT"):
        api.send(header(problem), [])
    assert problem.error(api.solve(problem)[1]) < 1e-9


def test_a_broken_upload_resumes_where_the_server_says(api):
    problem = large()
    content = problem.npz()
    first = pb.DatasetHeader(upload_id="resumed", file=pb.FileInfo(filename="m.npz"))
    broken = threading.Event()

    def parts(start, size):
        return ({"offset": at, "chunk": content[at : at + size]} for at in range(start, len(content), size))

    def trickle():
        yield pb.UploadDatasetRequest(header=first)
        for fields in parts(0, size=500):
            if broken.wait(0.01):
                return
            yield pb.UploadDatasetRequest(**fields)

    def committed():
        try:
            return int(api.call("GetUpload", name="uploads/resumed").get("committed", 0))
        except ApiError as error:
            assert error.status == "NOT_FOUND"
            return 0

    call = api.stub.UploadDataset.future(trickle())
    wait_until(committed)
    call.cancel()
    broken.set()
    dataset = api.send(first, parts(committed(), size=1 << 20))
    assert int(dataset["count"]) == len(problem.data)


def test_health_is_served(api):
    serving = b"\x08\x01"
    assert api.channel.unary_unary("/grpc.health.v1.Health/Check")(b"", timeout=DEADLINE) == serving
