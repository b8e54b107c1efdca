"""LowRankImputer, as scikit-learn and its users expect it to be."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import completion
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import lowrank

PROBLEM = completion(rows=120, cols=30)
TRUTH, HOLES = PROBLEM.truth, PROBLEM.dense()

pytestmark = pytest.mark.filterwarnings("ignore::lowrank.RecoveryWarning")


@estimator_checks.parametrize_with_checks([lowrank.LowRankImputer()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
    ],
)
def test_the_checks_that_scikit_learn_keeps_for_its_own_transformers(check):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X (does not have valid|has) feature names")
        getattr(estimator_checks, check)("LowRankImputer", lowrank.LowRankImputer())


def test_new_rows_are_folded_in_exactly_and_without_a_server(monkeypatch):
    stored = pickle.dumps(lowrank.LowRankImputer().fit(HOLES[:80]))
    monkeypatch.setattr("lowrank._connection.Connection.open", None)
    imputer = pickle.loads(stored)
    new = np.ma.masked_invalid(HOLES[80:])
    filled = imputer.transform(new)
    assert imputer.rank_ == 3
    assert_allclose(filled, TRUTH[80:], atol=1e-8)
    assert_array_equal(filled[~new.mask], new.compressed())


@pytest.mark.parametrize("units", [1, 10.0 ** (np.arange(30) % 5)], ids=["alike", "mixed units"])
def test_noisy_rows_are_filled_as_well_as_by_the_server(client, units):
    noisy = completion(rows=300, cols=30, share=0.3, noise=0.5)
    table, truth = (noisy.dense() + 5) * units, (noisy.truth + 5) * units
    training, new = table[:200], table[200:]
    rows, cols = np.nonzero(np.isnan(new))
    by_server = client.submit(training).predict(
        zip(rows + 200, cols, strict=True),
        new_rows={200 + place: dict(enumerate(row)) for place, row in enumerate(new)},
    )

    def error(values):
        return np.linalg.norm((values - truth[200:][rows, cols]) / np.broadcast_to(units, 30)[cols])

    filled = lowrank.LowRankImputer().fit(training).transform(new)
    assert error(filled[rows, cols]) < 1.03 * error([each.value for each in by_server])


def test_empty_rows_and_columns_keep_their_places():
    table = HOLES + 10
    table[0] = table[:, 4] = np.nan
    with pytest.warns(lowrank.RecoveryWarning):
        imputer = lowrank.LowRankImputer().fit(table)
    filled = imputer.transform(table)
    assert_allclose(filled[0], 10, atol=1)
    assert_allclose(filled[:, 4], 10, atol=1)
    table[:, 4] = 1e6  # of which the model knows nothing
    assert_allclose(np.delete(imputer.transform(table), 4, axis=1), np.delete(filled, 4, axis=1), atol=1e-8)


@pytest.mark.parametrize("value", [0.0, 7.0])
def test_a_constant_table_is_filled_with_its_constant(value):
    filled = lowrank.LowRankImputer().fit_transform(np.where(np.isnan(HOLES), np.nan, value))
    assert_allclose(filled, value, atol=1e-8)


def test_a_pipeline_can_be_searched_and_keeps_labels():
    frame = pd.DataFrame(HOLES, range(500, 620)).add_prefix("x")
    pipeline = make_pipeline(lowrank.LowRankImputer(), LinearRegression()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"lowrankimputer__rank": [1, 3]}, cv=2, error_score="raise")
    search.fit(frame, TRUTH[:, 0])
    assert search.best_params_ == {"lowrankimputer__rank": 3} and search.best_score_ > 0.99
    filled = search.best_estimator_[0].transform(frame)
    pd.testing.assert_frame_equal(filled, pd.DataFrame(TRUTH, frame.index, frame.columns), atol=1e-8)
