"""The client of one server."""

from __future__ import annotations

import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from ._connection import Connection
from ._errors import Error, Json, RecoveryWarning, invalid, warn
from ._job import Dataset, Job
from ._private_server import PrivateServer
from ._problems import Table, as_problem
from ._progress_bar import ProgressBar
from ._result import Factors, Result, save_factors
from ._settings import Settings, job_config
from ._upload import file_payload, upload

if TYPE_CHECKING:
    from typing_extensions import Unpack

_PAGE_SIZE = 200


class Client:
    """Talks to the REST port of a server, such as "http://127.0.0.1:8080".

    With no address, here or in LOWRANK_URL, it starts a private server, which stops when the client is closed
    or the process ends. `token` and `tls_ca` default to LOWRANK_TOKEN and LOWRANK_TLS_CA. Calls resume after
    a break for up to `retry_for` seconds: by default 2 at first, and 120 once the server has answered.
    Threads may share a client.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        token: str | None = None,
        tls_ca: str | os.PathLike[str] | None = None,
        retry_for: float | None = None,
    ) -> None:
        if address := address or os.environ.get("LOWRANK_URL"):
            token = os.environ.get("LOWRANK_TOKEN") if token is None else token
            self._connection = Connection(
                address, token, tls_ca or os.environ.get("LOWRANK_TLS_CA"), retry_for
            )
        else:
            self._connection = Connection(PrivateServer(), retry_for=retry_for)
        self.url = self._connection.url

    def close(self) -> None:
        """Stops a private server, whose jobs go with it. Jobs on any other run on."""
        if self._connection.private:
            self._connection.private.stop()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def solve(self, data: Table, *, progress: bool | None = None, **settings: Unpack[Settings]) -> Result:
        """Uploads, solves and fetches the result, leaving nothing on the server. Ctrl-C cancels the job."""
        with self._solved(data, progress, settings) as job:
            return job._fetch_result()

    def upload(self, data: Table, *, progress: bool | None = None) -> Dataset:
        """Stores a table, a file by its path, or a problem such as Sensing, for any number of jobs."""
        with ProgressBar(progress) as bar:
            dataset = self._upload(data, bar)
        _warn_of_reading(dataset)
        return dataset

    def submit(self, data: Table, *, request_id: str | None = None, **settings: Unpack[Settings]) -> Job:
        """Queues a job on a Dataset, or on whatever `upload` takes.

        With a Dataset, repeating a `request_id` returns the same job.
        """
        job_config(settings)  # a misspelt setting should not cost an upload
        if isinstance(data, Dataset):
            return self._create_job(data, settings, request_id)
        with ExitStack() as undo:
            dataset = self.upload(data)
            undo.callback(self._discard, dataset)
            job = self._create_job(dataset, settings, request_id)
            undo.pop_all()
        return job

    def job(self, name: str) -> Job:
        """The job "jobs/ID", or just ID."""
        return Job(self._connection, self._connection.call("GET", _full_name("jobs", name)))

    def dataset(self, name: str) -> Dataset:
        """The dataset "datasets/ID", or just ID."""
        return Dataset(self._connection, self._connection.call("GET", _full_name("datasets", name)))

    def jobs(self, state: str | None = None) -> Iterator[Job]:
        """Newest first: all, or those in a state such as "running"."""
        return (Job(self._connection, record) for record in self._list("jobs", state=state))

    def datasets(self) -> Iterator[Dataset]:
        """Newest first."""
        return (Dataset(self._connection, record) for record in self._list("datasets"))

    def solvers(self) -> dict[str, Json]:
        """Each solver's lowrank.v1.SolverInfo, with its options, by name."""
        return {solver["name"]: solver for solver in self._connection.call("GET", "solvers")["solvers"]}

    def __repr__(self) -> str:
        return f"<Client of {'a private server at ' if self._connection.private else ''}{self.url}>"

    @contextmanager
    def _solved(self, data: Table, progress: bool | None, settings: Settings) -> Iterator[Job]:
        """A job that has succeeded. What was made for it is deleted afterwards."""
        job_config(settings)
        with ExitStack() as cleanup, ProgressBar(progress) as bar:
            if isinstance(data, Dataset):
                dataset = data
            else:
                dataset = self._upload(data, bar)
                cleanup.callback(self._discard, dataset)
                _warn_of_reading(dataset)
            job = self._create_job(dataset, settings, None)
            cleanup.callback(self._discard, job)
            job._finish(bar)
            yield job

    def _upload(self, data: Table, bar: ProgressBar) -> Dataset:
        problem = as_problem(data)
        with problem._payload() as payload:
            record = upload(
                self._connection, "datasets", payload, lambda more: bar.uploaded(more, payload.size)
            )
        return Dataset(self._connection, record, (problem.row_labels, problem.col_labels))

    def _create_job(self, dataset: Dataset, settings: Settings, request_id: str | None) -> Job:
        with self._warm_start(settings.get("start")) as start:
            request = {
                "dataset": dataset.name,
                "config": job_config(settings) | start,
                "requestId": request_id or uuid.uuid4().hex,
            }
            try:
                return Job(self._connection, self._connection.call("POST", "jobs", request), dataset)
            except KeyboardInterrupt:
                # The job may exist already, and the same request is the way to learn its name.
                hasty = self._connection.without_retries()
                with suppress(Error):
                    self._discard(Job(hasty, hasty.call("POST", "jobs", request)))
                raise

    @contextmanager
    def _warm_start(self, start: Factors | Job | None) -> Iterator[Json]:
        if start is None:
            yield {}
        elif isinstance(start, Job):
            yield {"start": {"job": start.name}}
        elif isinstance(start, Factors):
            payload = file_payload(save_factors(start), {"filename": "start.npz"})
            name = upload(self._connection, "uploads", payload, lambda _: None)["name"]
            try:
                yield {"start": {"upload": name}}
            finally:
                with suppress(Error):
                    self._connection.without_retries().call("DELETE", name)
        else:
            raise invalid("start", f"start must be a Result, Factors or a Job, not {type(start).__name__}.")

    def _discard(self, made: Job | Dataset) -> None:
        """Tidies up as far as it can at once. The server's retention takes what is left."""
        hasty = self._connection.without_retries()
        with suppress(Error):
            if isinstance(made, Job) and not made._status.finished:
                Job(hasty, made._status.record).cancel()
            hasty.call("DELETE", made.name)

    def _list(self, collection: str, **filters: object) -> Iterator[Json]:
        token = None
        while token != "":
            page = self._connection.call(
                "GET", collection, None, pageSize=_PAGE_SIZE, pageToken=token, **filters
            )
            yield from page[collection]
            token = page["nextPageToken"]


class _SharedClient:
    """The client of calls that name none. Its private server starts on first use, and again if it dies."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._private: Client | None = None

    def get(self) -> Client:
        if os.environ.get("LOWRANK_URL"):
            return Client()
        with self._lock:
            server = self._private._connection.private if self._private else None
            if not (self._private and server and server.is_running()):
                self._private = Client()
            return self._private


shared_client = _SharedClient()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=shared_client.forget)  # a child may outlive its parent's server


def _full_name(collection: str, name: str) -> str:
    identifier = name.removeprefix(f"{collection}/")
    if not identifier or set(identifier) & set("/:"):
        raise invalid("name", f'name must be like "{collection}/ID", not {name!r}.')
    return f"{collection}/{identifier}"


def _warn_of_reading(dataset: Dataset) -> None:
    warn(*(RecoveryWarning(text, "READING") for text in dataset.record["report"]["warnings"]))
