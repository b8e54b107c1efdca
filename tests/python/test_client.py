"""Jobs, and reaching a server that is guarded, unreliable or absent."""

import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import completion
from processes import DEADLINE, wait_until

import lowrank

PROBLEM = completion()
TRUTH, HOLES = PROBLEM.truth, PROBLEM.dense()


@contextmanager
def flaky_link(address, allowance):
    """A relay to a server, which cuts each connection once it has carried so many bytes either way."""
    host, port = address.split(":")
    cuts = []

    def carry(source, sink):
        left = allowance
        with suppress(OSError):
            while left and (piece := source.recv(min(left, 1 << 16))):
                sink.sendall(piece)
                left -= len(piece)
        cuts.extend([] if left else [source])
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def relay(near):
        with near, socket.create_connection((host, int(port))) as far, ThreadPoolExecutor(2) as pool:
            pool.map(carry, (near, far), (far, near))

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=relay, args=[listener.accept()[0]], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", cuts
        listener.shutdown(socket.SHUT_RDWR)


def test_events_are_numbered_and_can_be_read_again(client):
    job = client.submit(HOLES)
    events = list(job)
    assert [event.number for event in events] == list(range(1, len(events) + 1))
    assert [event.status.state for event in events if event.status] == ["queued", "running", "succeeded"]
    last = [event.progress for event in events if event.progress][-1]
    assert last.iteration == job.result().iterations and len(last.singular_values) == last.rank == 3
    assert list(client.job(job.name).events(start=3)) == events[2:]
    assert list(job.events(start=len(events) + 1)) == []


def test_iterates_stream_and_a_cancelled_job_keeps_its_best(client, never_ending):
    table, settings = never_ending
    job = client.submit(table, **settings)
    iterate = next(event.iterate for event in job.events(iterate_every=1) if event.iterate)
    assert iterate.shape == table.shape
    assert_allclose(iterate.U.T @ iterate.U, np.eye(iterate.rank), atol=1e-8)
    assert job.wait(timeout=0.01).state == "running"
    assert [each.name for each in client.jobs("running")] == [job.name]
    assert job.cancel().state == "cancelled"
    with pytest.raises(lowrank.JobCancelled, match=job.name):
        job.result()
    assert job.result(partial=True).termination == "cancelled"


def test_one_dataset_serves_many_jobs_and_starts(client):
    dataset = client.upload(HOLES)
    assert (dataset.model, dataset.shape, dataset.count) == ("entries", (60, 50), len(PROBLEM.data))
    named = {"solver": "risro", "rank": 3, "tol": 1e-9}
    first = client.submit(dataset, request_id="once", options={"cg_iterations": 77}, **named)
    assert (
        client.submit(dataset, request_id="once", options={"cg_iterations": 77}, **named).name == first.name
    )
    assert first.status().record["config"]["options"]["risro"]["cgIterations"] == 77
    cold = first.result()
    for start in (first, cold, lowrank.Factors(cold.U, cold.s, cold.V)):
        assert (
            client.solve(client.dataset(dataset.name), start=start, **named).iterations <= 1 < cold.iterations
        )
    assert "cg_iterations" in [option["name"] for option in client.solvers()["risro"]["options"]]
    first.delete()
    dataset.delete()
    with pytest.raises(lowrank.NotFound, match="does not exist"):
        client.job(first.name)


def test_predictions_go_by_the_users_own_labels(client, tmp_path):
    frame = pd.DataFrame(HOLES, pd.date_range("2020-01-01", periods=60), range(100, 150))
    job = client.submit(frame)
    cells = [(day, col) for day in frame.index for col in frame.columns] * 15  # more than one request
    assert_allclose([each.value for each in job.predict(cells)], np.tile(TRUTH.ravel(), 15), atol=1e-8)
    best = job.top(frame.index[0], 3, include_observed=True)
    assert [each.col for each in best] == list(100 + np.argsort(-TRUTH[0])[:3])
    folded = job.predict([("new", col) for col in frame.columns], new_rows={"new": 2 * frame.iloc[0]})
    assert_allclose([each.value for each in folded], 2 * TRUTH[0], atol=1e-6)
    with pytest.warns(lowrank.RecoveryWarning, match="nobody"):
        [unknown] = job.predict([("nobody", 100)], fallback="omit")
    assert (unknown.value, unknown.basis) == (None, "none")

    job.download("filled.csv", tmp_path / "filled.csv")
    assert_allclose(pd.read_csv(tmp_path / "filled.csv", index_col=0), TRUTH, atol=1e-8)
    with pytest.raises(lowrank.NotFound):
        job.download("outliers.npz", tmp_path / "outliers.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["filled.csv"]


def test_threads_share_a_client_and_solve_leaves_nothing(serve, monkeypatch):
    monkeypatch.setenv("LOWRANK_URL", f"http://{serve().http}/")
    client = lowrank.Client()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda scale: client.solve(scale * HOLES), range(1, 5)))
    assert_allclose([result.s[0] / results[0].s[0] for result in results], [1, 2, 3, 4])
    for call in (client.solve, client.submit):
        with pytest.raises(lowrank.InvalidInput):
            call(HOLES, rank=999)
    assert list(client.jobs()) == list(client.datasets()) == []


def test_lists_go_past_one_page(monkeypatch):
    monkeypatch.setattr("lowrank._client._PAGE_SIZE", 2)
    with lowrank.Client() as client:
        names = [client.upload(HOLES).name for _ in range(5)]
        assert [dataset.name for dataset in client.datasets()] == names[::-1]


def test_uploads_and_downloads_resume_after_cuts(serve, tmp_path):
    table = np.outer(np.arange(1, 1001), np.arange(1, 601)).astype(float)
    np.save(tmp_path / "table.npy", table)
    with flaky_link(serve().http, 1_500_000) as (address, cuts):
        client = lowrank.Client(address, retry_for=DEADLINE)
        assert client.upload(tmp_path / "table.npy").count == table.size
        assert np.array_equal(lowrank.complete(table, client=client, rank=1), table)
    assert len(cuts) >= 9


def test_a_watch_rides_out_cuts_and_a_killed_server(serve, never_ending):
    server = serve()
    table, settings = never_ending
    job = lowrank.Client(server.http, retry_for=DEADLINE).submit(table, **settings)
    numbers, restarted, resumed = [], False, False
    for event in job:
        numbers.append(event.number)
        if event.progress and not restarted:
            server.kill()
            server.start()
            restarted = True
        elif event.status and event.status.state == "running" and event.status.record["restarts"]:
            resumed = True
        elif event.progress and resumed:
            job.cancel()
            resumed = False
    assert numbers == list(range(1, len(numbers) + 1)) and event.status.state == "cancelled"
    # The last event must fit through whole, and with the headers it takes about 3,000 bytes.
    with flaky_link(server.http, 5000) as (address, cuts):
        again = lowrank.Client(address, retry_for=DEADLINE).job(job.name)
        assert [event.number for event in again.events(start=numbers[-10:][0])] == numbers[-10:]
    assert cuts


def test_a_failed_job_raises_its_cause(serve, never_ending):
    server = serve("--max-crashes", 1, "--checkpoint-interval", "1h")
    table, settings = never_ending
    job = lowrank.Client(server.http).submit(table, **settings)
    wait_until(lambda: job.status().state == "running")
    server.kill()
    server.start()
    with pytest.raises(lowrank.JobFailed) as raised:
        job.result()
    assert str(raised.value) == job.status().record["error"]["message"] and raised.value.reason


def test_a_refusal_in_the_middle_of_an_upload_is_heard(serve):
    client = lowrank.Client(serve("--max-upload", "1M").http)
    with pytest.raises(lowrank.LimitExceeded, match="MiB"):
        client.upload(np.broadcast_to(1.0, (4000, 4000)))


def test_tokens_and_tls(serve, tmp_path, monkeypatch):
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
    key = ["-newkey", "ed25519", "-nodes", "-keyout", "key.pem", "-out", "cert.pem"]
    subprocess.run(["openssl", "req", "-x509", *subject, *key], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "tokens").write_text("ann a-long-enough-token\n")
    files = {"--tokens": "tokens", "--tls-cert": "cert.pem", "--tls-key": "key.pem"}
    address = serve(*(f"{flag}={tmp_path / name}" for flag, name in files.items())).http
    with pytest.raises(lowrank.Unavailable, match="not trusted"):
        lowrank.Client(f"https://{address}").solvers()
    with pytest.raises(lowrank.Unavailable, match="https://"):
        lowrank.Client(address, retry_for=0).solvers()
    with pytest.raises(lowrank.AccessDenied, match="does not know that token"):
        lowrank.Client(address, token="wrong", tls_ca=tmp_path / "cert.pem").solvers()
    monkeypatch.setenv("LOWRANK_TOKEN", "a-long-enough-token")
    assert lowrank.Client(address, tls_ca=tmp_path / "cert.pem").solve(HOLES).rank == 3


def test_a_wrong_address_is_explained(serve):
    server = serve()
    with pytest.raises(lowrank.Unavailable, match="--http flag, not of --grpc"):
        lowrank.Client(server.grpc, retry_for=0).solvers()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(lowrank.Unavailable, match="Cannot reach the server at .*refused"):
            lowrank.Client(f"127.0.0.1:{unheard.getsockname()[1]}", retry_for=0.05).solvers()
    for address in ("ftp://127.0.0.1", "127.0.0.1:port", "http://"):
        with pytest.raises(lowrank.InvalidInput, match="HOST:PORT"):
            lowrank.Client(address)
    with pytest.raises(lowrank.InvalidInput, match="printable"):
        lowrank.Client(server.http, token="two\nlines")
