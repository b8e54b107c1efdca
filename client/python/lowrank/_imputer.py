"""The scikit-learn estimator."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils import check_random_state, validation
except ImportError as error:
    raise ImportError("LowRankImputer needs scikit-learn 1.2 or later: pip install scikit-learn") from error

from ._client import Client, shared_client
from ._fold_in import learn_rows
from ._settings import Settings


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills missing values from a low-rank model of the table.

    `transform` folds each row in, without refitting and without a server. Observed values and empty columns
    keep their places.

    Parameters
    ----------
    rank : int, default=None
        A cap on the rank, which is chosen from the data; with goal="fit", the rank itself.
    goal : {"predict", "fit"}, default="predict"
        Whether to estimate unseen values as well as possible, or to minimise the loss.
    loss : {"l2", "l1", "robust"}, default="l2"
        "robust" keeps outliers in the training data from the model.
    solver : str, default="auto"
    tol, max_iterations, time_limit : default=None
        When to stop, if not as the solver would.
    threads : int, default=None
        The most threads to use; all by default.
    random_state : int or RandomState, default=0
    server : str, default=None
        The address of a server, as for Client. By default a private one.

    Attributes
    ----------
    rank_ : int
    components_ : ndarray of shape (rank_, n_features_in_)
        The right singular vectors of the estimate.
    singular_values_ : ndarray of shape (rank_,)
    n_iter_ : int
    held_out_rmse_ : float or None
        The error on cells held out from the fit, if the model was chosen that way.
    n_features_in_ : int
    feature_names_in_ : ndarray of str, if the table had them
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        goal: Literal["predict", "fit"] = "predict",
        loss: Literal["l2", "l1", "robust"] = "l2",
        solver: str = "auto",
        tol: float | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        threads: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        server: str | None = None,
    ) -> None:
        self.rank = rank
        self.goal = goal
        self.loss = loss
        self.solver = solver
        self.tol = tol
        self.max_iterations = max_iterations
        self.time_limit = time_limit
        self.threads = threads
        self.random_state = random_state
        self.server = server

    def fit(self, X: Any, y: object = None) -> LowRankImputer:
        """Fits the model to a table with NaN or masked holes. `y` is ignored."""
        table = self._validated(X, reset=True)
        client = Client(self.server) if self.server else shared_client.get()
        with client._solved(table, False, self._settings(table.shape)) as job:
            result = job._fetch_result()
            self._row_model = learn_rows(job, result, ~np.isnan(table))
        self.rank_ = result.rank
        self.components_ = result.V.T
        self.singular_values_ = result.s
        self.n_iter_ = result.iterations
        self.held_out_rmse_ = result.held_out_rmse
        return self

    def transform(self, X: Any) -> NDArray[np.float64]:
        """A copy of the table with each hole filled from the rest of its row."""
        validation.check_is_fitted(self, "components_")
        table = np.array(self._validated(X, reset=False))
        self._row_model.fill(table)
        return table

    def _settings(self, shape: tuple[int, ...]) -> Settings:
        capped = self.goal == "predict" and self.solver == "auto" and isinstance(self.rank, Integral)
        seed = self.random_state
        return Settings(
            rank=min(self.rank, *shape) if capped and self.rank else self.rank,  # a small fold is no error
            goal=self.goal,
            loss=self.loss,
            solver=self.solver,
            tol=self.tol,
            max_iterations=self.max_iterations,
            time_limit=self.time_limit,
            threads=self.threads,
            seed=seed if isinstance(seed, int) else int(check_random_state(seed).randint(2**31 - 1)),
        )

    def _validated(self, X: Any, reset: bool) -> NDArray[np.float64]:
        if isinstance(X, np.ma.MaskedArray):
            X = np.where(X.mask, np.nan, X.data)
        if hasattr(validation, "validate_data"):  # from scikit-learn 1.6
            X = validation.validate_data(
                self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan"
            )
        else:
            X = self._validate_data(X, reset=reset, dtype=np.float64, force_all_finite="allow-nan")
        return np.asarray(X)

    def __sklearn_tags__(self) -> Any:  # from scikit-learn 1.6
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _more_tags(self) -> dict[str, bool]:  # before it
        return {"allow_nan": True}
