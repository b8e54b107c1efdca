"""What the package raises and warns of."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

Json = dict[str, Any]


class Error(Exception):
    """A refusal or a failure. Its text is the server's message.

    `status` is the canonical code, such as "INVALID_ARGUMENT"; `reason` is a stable name for the cause, such
    as "DISK_FULL"; `field` is the setting or array at fault. Each is empty where it does not apply.
    """

    def __init__(self, message: str, *, status: str = "", reason: str = "", field: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.status = status
        self.reason = reason
        self.field = field


class InvalidInput(Error, ValueError):
    """The data or a setting cannot be used."""


class NotFound(Error, LookupError):
    """The job, dataset or file does not exist, or belongs to another token."""


class AccessDenied(Error):
    """The token is missing or unknown, or the server does not go by this host name."""


class LimitExceeded(Error):
    """The request is too large for the server, or its queue or disk is full."""


class Unavailable(Error):
    """The server cannot be reached, or could not be started."""


class ProgramNotFound(Unavailable):
    """There is no lowrank program from which to start a private server."""


class JobFailed(Error):
    """The job was accepted, and then failed."""


class JobCancelled(Error):
    """The job was cancelled."""


class RecoveryWarning(UserWarning):
    """A reason to doubt an answer. `code` is stable; `rows` and `cols` name up to 100 of those concerned."""

    def __init__(
        self, message: str, code: str = "", rows: Sequence[str] = (), cols: Sequence[str] = ()
    ) -> None:
        super().__init__(message)
        self.code = code
        self.rows = tuple(rows)
        self.cols = tuple(cols)


_CLASS_BY_STATUS: dict[str, type[Error]] = {
    "INVALID_ARGUMENT": InvalidInput,
    "NOT_FOUND": NotFound,
    "PERMISSION_DENIED": AccessDenied,
    "RESOURCE_EXHAUSTED": LimitExceeded,
    "UNAUTHENTICATED": AccessDenied,
    "UNAVAILABLE": Unavailable,
}


def invalid(field: str, message: str) -> InvalidInput:
    """A refusal made here, in the form in which the server would make it."""
    return InvalidInput(message, status="INVALID_ARGUMENT", reason="INVALID_INPUT", field=field)


def parse_error(error: Json) -> Error:
    details = {name: value for detail in error.get("details", []) for name, value in detail.items()}
    field = next((violation["field"] for violation in details.get("fieldViolations", [])), "")
    kind = _CLASS_BY_STATUS.get(error["status"], Error)
    refusal = kind(error["message"], status=error["status"], reason=details.get("reason", ""), field=field)
    if kind is InvalidInput and " --" in refusal.message and hasattr(refusal, "add_note"):  # from Python 3.11
        refusal.add_note("In Python a flag is a keyword: of the call, or of lowrank.File or lowrank.Entries.")
    return refusal


def parse_warnings(message: Json) -> tuple[RecoveryWarning, ...]:
    return tuple(
        RecoveryWarning(each["message"], each["code"], each["rows"], each["cols"])
        for each in message["warnings"]
    )


def warn(*doubts: Warning) -> None:
    """Warns at the line of the user's code, however deep in the package the call is."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("lowrank", "contextlib"):
        level, frame = level + 1, frame.f_back
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=level)
