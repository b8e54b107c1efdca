"""Many watchers and many jobs. These tests count threads and memory; bench/service.py measures time."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from grpc_driver import GrpcDriver
from problems import completion, endless
from processes import DEADLINE, wait_until
from stubs import pb

TINY = completion(rows=20, cols=20, rank=1)


def test_500_idle_watchers_take_no_threads_and_hold_nothing_up(start_server, connect):
    server = start_server("--workers", 1)
    api = connect(server)
    problem, config = endless()
    running = api.submit(problem, **config)
    api.wait_for_progress(running)
    queued = api.submit(TINY, priority=-1)
    threads = server.status("Threads")

    with ExitStack() as stack:
        watchers = [stack.enter_context(closing(api.events(queued))) for _ in range(500)]
        assert all(next(events)["job"]["state"] == "JOB_STATE_QUEUED" for events in watchers)
        assert server.status("Threads") < threads + 50
        urgent = api.submit(TINY, priority=1)
        api.call("CancelJob", name=running)
        assert api.wait(urgent)["state"] == "JOB_STATE_SUCCEEDED"
        assert all(list(events)[-1]["job"]["state"] == "JOB_STATE_SUCCEEDED" for events in watchers)


def test_a_watcher_that_never_reads_skips_iterates_and_holds_nothing_up(start_server):
    server = start_server()
    problem, config = endless()
    with GrpcDriver(server) as api:
        job = api.submit(problem, **config)
        stuck = api.stub.WatchJob(pb.WatchJobRequest(name=job, iterate_every=1), timeout=DEADLINE)
        first = next(event.factors.iteration for event in stuck if event.HasField("factors"))
        last = first + 300  # 58 MB of iterates, more than the connection buffers
        wait_until(lambda: api.call("GetJob", name=job)["progress"]["iteration"] > last)
        assert TINY.error(api.solve(TINY)[1]) < 1e-9
        api.call("CancelJob", name=job)
        assert api.wait(job)["state"] == "JOB_STATE_CANCELLED"

        events = list(stuck)
    assert events[-1].job.state == pb.JOB_STATE_CANCELLED
    assert sum(event.HasField("factors") for event in events) < last - first


def test_1000_jobs_from_20_clients_finish_in_flat_memory(program, start_server, connect):
    server = start_server()
    clients = [connect(server) for _ in range(20)]

    def run(jobs):
        def work(api):
            return max(TINY.error(api.solve(TINY)[1]) for _ in range(jobs // len(clients)))

        with ThreadPoolExecutor(len(clients)) as pool:
            assert max(pool.map(work, clients)) < 1e-9
        return server.status("RssAnon") / 1024

    warm = run(200)
    if program.sanitized:
        return
    after = run(800)
    print(f"{warm:.1f} MiB after 200 jobs, {after:.1f} MiB after 1,000")
    assert len(clients[0].all_jobs(state="JOB_STATE_SUCCEEDED")) == 1000
    assert after - warm < 8
