"""Recover low-rank matrices from incomplete, indirect or corrupted measurements.

>>> filled = lowrank.complete(table_with_nan)
"""

from pkgutil import extend_path
from typing import TYPE_CHECKING

from ._client import Client
from ._errors import (
    AccessDenied,
    Error,
    InvalidInput,
    JobCancelled,
    JobFailed,
    LimitExceeded,
    NotFound,
    ProgramNotFound,
    RecoveryWarning,
    Unavailable,
)
from ._functions import Split, complete, phase_retrieval, robust_pca, sense, solve
from ._job import Dataset, Job
from ._problems import Bilinear, Diffraction, Entries, File, Quadratic, Sensing
from ._records import Event, JobStatus, Prediction, Progress
from ._result import Factors, Outliers, Result
from ._settings import Settings

if TYPE_CHECKING:
    from ._imputer import LowRankImputer as LowRankImputer

# gRPC stubs that a user generates are named lowrank.v1, and must stay importable beside this package.
__path__ = extend_path(globals()["__path__"], __name__)

__all__ = [
    "AccessDenied",
    "Bilinear",
    "Client",
    "Dataset",
    "Diffraction",
    "Entries",
    "Error",
    "Event",
    "Factors",
    "File",
    "InvalidInput",
    "Job",
    "JobCancelled",
    "JobFailed",
    "JobStatus",
    "LimitExceeded",
    "NotFound",
    "Outliers",
    "Prediction",
    "ProgramNotFound",
    "Progress",
    "Quadratic",
    "RecoveryWarning",
    "Result",
    "Sensing",
    "Settings",
    "Split",
    "Unavailable",
    "complete",
    "phase_retrieval",
    "robust_pca",
    "sense",
    "solve",
]

# A traceback then shows the name by which to catch the error.
for _name in __all__:
    if isinstance(globals()[_name], type) and issubclass(globals()[_name], Exception):
        globals()[_name].__module__ = __name__

if TYPE_CHECKING:
    __version__: str
else:

    def __getattr__(name: str) -> object:
        """Loads what is slow to import, or optional, on first use."""
        if name == "LowRankImputer":
            from ._imputer import LowRankImputer

            return LowRankImputer
        if name == "__version__":
            from importlib import metadata

            return next((found.version for found in metadata.distributions(name=__name__)), "unknown")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
