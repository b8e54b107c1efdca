"""The API as the scenarios see it, whatever the protocol. Messages are dicts in their proto3 JSON form."""

import io
from abc import ABC, abstractmethod
from contextlib import closing

import numpy as np


class ApiError(Exception):
    def __init__(self, status, message, details=()):
        super().__init__(f"{status}: {message}")
        self.status = status  # such as "INVALID_ARGUMENT"
        self.message = message
        self.details = {detail["@type"].rsplit(".")[-1]: detail for detail in details}


class Driver(ABC):
    """Made as Driver(server, token=None, ca=None). Every refusal raises ApiError."""

    @abstractmethod
    def upload(self, content, filename, **read_options):
        """Sends the bytes of a file, and returns the Dataset."""

    @abstractmethod
    def call(self, method, **request):
        """Makes a unary call, such as call("GetJob", name=...)."""

    @abstractmethod
    def events(self, job, from_event=0):
        """A generator of the job's events. Closing it drops the stream."""

    @abstractmethod
    def download(self, name, offset=0):
        """The bytes of a result file."""

    @abstractmethod
    def close(self): ...

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def submit(self, problem, **config):
        """Uploads a problem and returns the name of a job on it."""
        dataset = self.upload(problem.npz(), "problem.npz")
        return self.call("CreateJob", dataset=dataset["name"], config=config)["name"]

    def wait(self, job):
        return [event["job"] for event in self.events(job) if "job" in event][-1]

    def wait_for_progress(self, job):
        with closing(self.events(job)) as events:
            return next(event for event in events if "progress" in event)

    def factors(self, job):
        return np.load(io.BytesIO(self.download(f"{job}/files/factors.npz")))

    def solve(self, problem, **config):
        """Returns the result and the factors of a job that must succeed."""
        job = self.wait(self.submit(problem, **config))
        assert job["state"] == "JOB_STATE_SUCCEEDED", job
        return job["result"], self.factors(job["name"])

    def all_jobs(self, **filters):
        jobs, token = [], ""
        while True:
            page = self.call("ListJobs", pageToken=token, **filters)
            jobs += page.get("jobs", [])
            if not (token := page.get("nextPageToken")):
                return jobs
