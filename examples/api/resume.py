#!/usr/bin/python3
"""Solves a file over REST, carrying on through broken connections and restarts of the server."""

import argparse
import json
import sys
import time
import uuid
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

Message = dict[str, Any]


def persistently(attempt: Callable[[], Message]) -> Message:
    """Every step below is safe to repeat."""
    while True:
        try:
            return attempt()
        except HTTPError as refusal:
            if refusal.code not in (429, 503):
                sys.exit(json.load(refusal)["error"]["message"])
        except (OSError, HTTPException) as problem:
            print(f"Trying again after: {problem}", file=sys.stderr)
        time.sleep(1)


def committed(api: str, upload_id: str) -> int:
    try:
        return int(json.load(urlopen(f"{api}/uploads/{upload_id}"))["committed"])
    except HTTPError as refusal:
        if refusal.code != 404:
            raise
        return 0


def upload(api: str, path: Path, upload_id: str) -> Message:
    offset = committed(api, upload_id)
    query = urlencode({"filename": path.name, "uploadId": upload_id, "offset": offset})
    with path.open("rb") as file:
        file.seek(offset)
        return json.load(urlopen(f"{api}/datasets?{query}", file))


def watch(api: str, job: str, seen: list[Message]) -> Message:
    """Adds the events after those in `seen`, and returns the finished job."""
    with urlopen(Request(f"{api}/{job}/events", headers={"Last-Event-ID": str(len(seen))})) as lines:
        for line in lines:
            event = json.loads(line[5:]) if line.startswith(b"data:") and line.endswith(b"\n") else {}
            if "job" in event or "progress" in event:
                seen.append(event)
            if progress := event.get("progress"):
                print(f"{progress['iteration']:4}  residual {progress['relativeResidual']:.1e}")
            if "endTime" in event.get("job", {}):
                return event["job"]
    raise ConnectionError("the events ended before the job did")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("api", nargs="?", default="http://127.0.0.1:8080/v1")
    args = parser.parse_args()
    if not args.file.is_file():
        parser.error(f"there is no file {args.file}")

    run_id = str(uuid.uuid4())
    dataset = persistently(lambda: upload(args.api, args.file, run_id))
    request = json.dumps({"dataset": dataset["name"], "requestId": run_id}).encode()
    name = persistently(lambda: json.load(urlopen(f"{args.api}/jobs", request)))["name"]
    seen: list[Message] = []
    job = persistently(lambda: watch(args.api, name, seen))
    if "result" not in job:
        sys.exit(job.get("error", {}).get("message", job["state"]))
    print(f"rank {job['result']['rank']}: {args.api}/{name}/files/factors.npz")


if __name__ == "__main__":
    main()
