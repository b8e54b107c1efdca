"""The life of a job, over each protocol."""

import io
from contextlib import closing

import numpy as np
import pytest
from driver import ApiError
from problems import completion, endless, large, npz

PROBLEM = completion()


def refusal(call, *args, **kwargs):
    with pytest.raises(ApiError) as caught:
        call(*args, **kwargs)
    return caught.value


def changed(array, index, value):
    copy = array.copy()
    copy[index] = value
    return copy


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize("solver", ["auto", "matrix-irls", "risro"])
def test_each_solver_recovers_the_matrix(api, solver):
    result, factors = api.solve(PROBLEM, solver=solver, rank=3)
    assert PROBLEM.error(factors) < 1e-9
    assert result["rank"] == 3
    assert not result.get("warnings")


FILES = {"m.npz": PROBLEM.npz(), "m.npy": npy(PROBLEM.dense()), "m.csv": PROBLEM.csv()}


@pytest.mark.parametrize("filename", FILES)
def test_each_format_gives_the_matrix_and_its_rank(api, filename):
    dataset = api.upload(FILES[filename], filename)
    assert [int(dataset[size]) for size in ("rows", "cols", "count")] == [60, 50, 1500]
    job = api.wait(api.call("CreateJob", dataset=dataset["name"])["name"])
    assert job["result"]["rank"] == 3
    assert PROBLEM.error(api.factors(job["name"])) < 1e-9


def test_a_file_well_over_the_message_limit(api):
    problem = large()
    assert len(problem.npz()) > 12 << 20
    assert problem.error(api.solve(problem, rank=2)[1]) < 1e-9


@pytest.mark.parametrize("scale", [1e-100, 1e-9, 1e12, 1e100])
def test_results_do_not_depend_on_scale(api, scale):
    problem = PROBLEM.scaled(scale)
    result, factors = api.solve(problem)
    assert result["rank"] == 3
    assert problem.error(factors) < 1e-9


def test_the_same_seed_gives_the_same_bits(api):
    first, second = (api.solve(PROBLEM, seed=7, threads=2)[1] for _ in range(2))
    assert all(np.array_equal(first[name], second[name]) for name in "UsV")


def test_events_are_numbered_and_resume_from_any_number(api):
    job = api.submit(PROBLEM)
    events = [event for event in api.events(job) if "heartbeat" not in event]
    assert [int(event["number"]) for event in events] == list(range(1, len(events) + 1))
    states = [event["job"]["state"] for event in events if "job" in event]
    assert states == ["JOB_STATE_QUEUED", "JOB_STATE_RUNNING", "JOB_STATE_SUCCEEDED"]
    steps = [event["progress"] for event in events if "progress" in event]
    assert len(steps) == events[-1]["job"]["result"]["iterations"]
    assert steps[-1].get("relativeResidual", 0) < 1e-9 < steps[0]["relativeResidual"]
    assert list(api.events(job, from_event=4)) == events[3:]


def test_a_download_starts_at_any_offset(api):
    name = api.wait(api.submit(PROBLEM))["name"] + "/files/factors.npz"
    assert api.download(name, offset=100) == api.download(name)[100:]


def test_an_iteration_limit_still_gives_factors(api):
    result, factors = api.solve(PROBLEM, rank=3, maxIterations=2)
    assert (result["termination"], result["iterations"]) == ("TERMINATION_ITERATION_LIMIT", 2)
    assert PROBLEM.error(factors) < 1


def test_a_time_limit_still_gives_factors(api):
    problem, config = endless()
    result, factors = api.solve(problem, **config, timeLimitSeconds=0.2)
    assert result["termination"] == "TERMINATION_TIME_LIMIT"
    assert np.isfinite(problem.error(factors))


def test_cancel_stops_a_running_job_but_a_dropped_watch_does_not(api):
    problem, config = endless()
    job = api.submit(problem, **config)
    number = int(api.wait_for_progress(job)["number"])
    with closing(api.events(job, from_event=number + 1)) as events:
        assert "progress" in next(event for event in events if "heartbeat" not in event)
    assert refusal(api.call, "DeleteJob", name=job).status == "FAILED_PRECONDITION"

    api.call("CancelJob", name=job)
    final = api.wait(job)
    assert (final["state"], final["result"]["termination"]) == (
        "JOB_STATE_CANCELLED",
        "TERMINATION_CANCELLED",
    )
    assert np.isfinite(problem.error(api.factors(job)))


def test_jobs_are_listed_in_pages_and_deleted(api):
    dataset = api.upload(PROBLEM.npz(), "m.npz")["name"]
    names = [api.wait(api.call("CreateJob", dataset=dataset)["name"])["name"] for _ in range(5)]
    assert [job["name"] for job in api.all_jobs(dataset=dataset, pageSize=2)] == names[::-1]
    api.call("DeleteJob", name=names[0])
    assert refusal(api.call, "GetJob", name=names[0]).status == "NOT_FOUND"
    api.call("DeleteDataset", name=dataset)
    assert refusal(api.call, "CreateJob", dataset=dataset).status in ("NOT_FOUND", "FAILED_PRECONDITION")
    assert PROBLEM.error(api.factors(names[1])) < 1e-9


def test_a_request_id_makes_submission_idempotent(api):
    dataset = api.upload(PROBLEM.npz(), "m.npz")["name"]
    request = {"dataset": dataset, "requestId": f"for {dataset}"}
    assert api.call("CreateJob", **request)["name"] == api.call("CreateJob", **request)["name"]
    assert "request_id" in refusal(api.call, "CreateJob", **request, config={"rank": 1}).message
    assert len(api.all_jobs(dataset=dataset)) == 1


ROW, COL = PROBLEM.row[3], PROBLEM.col[3]
NOTHING = np.zeros(0, int)

# The file's name and content, and what the refusal must mention.
BAD_FILES = {
    "NaN": ("m.npz", PROBLEM.npz(data=changed(PROBLEM.data, 17, np.nan)), ["data", "17"]),
    "infinity": ("m.npz", PROBLEM.npz(data=changed(PROBLEM.data, 17, -np.inf)), ["data", "17"]),
    "dense infinity": ("m.npy", npy(changed(PROBLEM.dense(), (12, 34), np.inf)), ["12", "34"]),
    "row too large": ("m.npz", PROBLEM.npz(row=changed(PROBLEM.row, 17, 60)), ["row", "17", "60"]),
    "negative column": ("m.npz", PROBLEM.npz(col=changed(PROBLEM.col, 17, -1)), ["col", "17", "-1"]),
    "index past 32 bits": ("m.npz", PROBLEM.npz(row=changed(PROBLEM.row, 17, 2**32 + 1)), ["row", "17"]),
    "duplicate": (
        "m.npz",
        PROBLEM.npz(row=changed(PROBLEM.row, 17, ROW), col=changed(PROBLEM.col, 17, COL)),
        [str(ROW), str(COL)],
    ),
    "unequal lengths": ("m.npz", PROBLEM.npz(col=PROBLEM.col[1:]), ["col", "1499"]),
    "no entries": ("m.npz", PROBLEM.npz(row=NOTHING, col=NOTHING, data=np.zeros(0)), ["no "]),
    "only holes": ("m.npy", npy(np.full((4, 4), np.nan)), ["no "]),
    "unknown arrays": ("m.npz", npz(apples=np.zeros(3), pears=np.zeros(3)), ["apples"]),
    "empty file": ("m.csv", b"", ["empty"]),
    "truncated npz": ("m.npz", PROBLEM.npz()[:-500], ["truncated"]),
    "truncated npy": ("m.npy", npy(PROBLEM.dense())[:-500], ["truncated"]),
    "duplicate in text": ("m.csv", PROBLEM.csv() + f"u{ROW},i{COL},1\n".encode(), [f"u{ROW}", f"i{COL}"]),
    "infinity in text": ("m.csv", PROBLEM.csv() + b"new,i1,inf\n", ["line 1502"]),
    "word in text": ("m.csv", PROBLEM.csv() + b"new,i1,high\n", ["line 1502", "high"]),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_file_is_refused_naming_the_place(api, case):
    filename, content, mentions = BAD_FILES[case]
    error = refusal(api.upload, content, filename)
    assert error.status == "INVALID_ARGUMENT"
    assert all(text in error.message.lower() for text in mentions), error.message
    assert PROBLEM.error(api.solve(PROBLEM)[1]) < 1e-9


@pytest.mark.parametrize(
    "config, field",
    [
        ({"rank": 51}, "rank"),
        ({"rank": 0}, "rank"),
        ({"solver": "magic"}, "solver"),
        ({"solver": "risro", "rank": 3, "options": {"matrixIrls": {}}}, "options"),
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": "NaN"}, "tolerance"),
        ({"maxIterations": -1}, "max_iterations"),
        ({"timeLimitSeconds": -1}, "time_limit"),
        ({"threads": -1}, "threads"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_naming_the_field(api, config, field):
    error = refusal(api.submit, PROBLEM, **config)
    assert error.status == "INVALID_ARGUMENT"
    assert field in error.details["BadRequest"]["fieldViolations"][0]["field"]


def test_empty_rows_and_columns_keep_their_place_with_a_warning(api):
    result, factors = api.solve(PROBLEM.where((PROBLEM.row != 5) & (PROBLEM.col != 49)), rank=3)
    assert any(warning.get("rows") == ["5"] for warning in result["warnings"])
    assert any(warning.get("cols") == ["49"] for warning in result["warnings"])
    miss = (factors["U"] * factors["s"]) @ factors["V"].T - PROBLEM.truth
    assert np.isfinite(miss).all()
    assert np.abs(np.delete(miss, 5, axis=0)[:, :49]).max() < 1e-8


def test_too_few_entries_for_the_rank_give_a_warning(api):
    problem = PROBLEM.where(slice(250))
    result, factors = api.solve(problem, rank=3, goal="GOAL_FIT")
    assert any("rank" in warning["message"] for warning in result["warnings"])
    assert np.isfinite(problem.error(factors))
