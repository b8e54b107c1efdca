"""The one-call functions, on every kind of input."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from problems import completion

import lowrank

PROBLEM = completion()
TRUTH, HOLES = PROBLEM.truth, PROBLEM.dense()
CELLS = (PROBLEM.data, (PROBLEM.row, PROBLEM.col))


pytestmark = pytest.mark.filterwarnings("error::lowrank.RecoveryWarning")


def low_rank(rng, rows, cols, rank=2):
    return rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, cols))


def normal(rng, shape, complex_):
    return (
        rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
        if complex_
        else rng.standard_normal(shape)
    )


def with_conventional_phase(x):
    largest = x.flat[np.abs(x).argmax()]
    return x * abs(largest) / largest


TABLES = {
    "nan": lambda: HOLES,
    "masked": lambda: np.ma.array(np.nan_to_num(HOLES, nan=1e9), mask=np.isnan(HOLES)),
    "lists with None": lambda: np.where(np.isnan(HOLES), None, HOLES).tolist(),
    "fortran": lambda: np.asfortranarray(HOLES),
    "strided": lambda: np.repeat(HOLES, 2, axis=1)[:, ::2],
    "big-endian": lambda: HOLES.astype(">f8"),
    "long double": lambda: HOLES.astype(np.longdouble),
    "csr matrix": lambda: scipy.sparse.csr_matrix(CELLS),
    "csc array": lambda: scipy.sparse.csc_array(CELLS),
    "entries": lambda: lowrank.Entries(PROBLEM.row.astype(np.uint8), PROBLEM.col.tolist(), PROBLEM.data),
}


@pytest.mark.parametrize("kind", TABLES)
def test_complete_fills_the_holes_and_keeps_the_rest(kind):
    filled = lowrank.complete(TABLES[kind]())
    assert type(filled) is np.ndarray and filled.flags.writeable
    assert_allclose(filled, TRUTH, atol=1e-8)
    assert_array_equal(filled[PROBLEM.row, PROBLEM.col], PROBLEM.data)
    assert np.isnan(HOLES).sum() == HOLES.size - len(PROBLEM.data)


def test_zeros_and_masked_integers_are_read_as_meant():
    truth = np.outer(np.arange(-10, 10), np.arange(-8, 8))
    seen = np.random.default_rng(0).random(truth.shape) < 0.6
    assert_allclose(lowrank.complete(np.ma.array(truth, mask=~seen)), truth, atol=1e-8)
    stored = scipy.sparse.csr_array((truth[seen], np.nonzero(seen)), truth.shape)
    assert_allclose(lowrank.complete(stored), truth, atol=1e-8)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"{k:03} é\n" for k in range(60)], name="who"),
        pd.date_range("2020-01-01", periods=60),
        pd.MultiIndex.from_product([range(6), list("abcdefghij")]),
        pd.Index([1, "1", None] * 20),
    ],
    ids=["text", "dates", "levels", "repeated"],
)
def test_a_frame_keeps_its_labels(index):
    columns = pd.Index(range(149, 99, -1), name="item")
    frame = pd.DataFrame(HOLES, index, columns)
    expected = pd.DataFrame(TRUTH, index, columns)
    pd.testing.assert_frame_equal(lowrank.complete(frame), expected, atol=1e-8)
    pd.testing.assert_frame_equal(lowrank.solve(frame).to_frame(), expected, atol=1e-8)


def test_nullable_and_object_columns_are_numbers_too():
    frame = pd.DataFrame(HOLES).astype({0: "Float64"})
    frame[1] = [pd.NA if np.isnan(value) else Decimal(value) for value in HOLES[:, 1]]
    assert_allclose(lowrank.complete(frame), TRUTH, atol=1e-8)


def test_a_long_table_becomes_a_wide_one():
    long = pd.DataFrame({"user": PROBLEM.row + 100, "item": PROBLEM.col, "score": PROBLEM.data})
    long.loc[0, "score"] = np.nan
    filled = lowrank.complete(long.set_index(["user", "item"])["score"])
    assert (filled.index.name, filled.columns.name) == ("user", "item")
    assert_allclose(filled.loc[range(100, 160), range(50)], TRUTH, atol=1e-8)


def test_a_file_is_parsed_by_the_server(tmp_path):
    path = tmp_path / "scores & more.csv"
    path.write_bytes(PROBLEM.csv() + b"u0,i0,-999\n")
    result = lowrank.solve(lowrank.File(path, missing=[-999], duplicates="mean"))
    rows, cols = ([int(label[1:]) for label in labels] for labels in (result.row_labels, result.col_labels))
    assert_allclose(result.matrix(), TRUTH[np.ix_(rows, cols)], atol=1e-8)
    with pytest.raises(FileNotFoundError):
        lowrank.solve(tmp_path / "absent.csv")


@pytest.mark.parametrize("shape", [(3, 140_000), (140_000, 3)])
def test_tables_of_many_batches_arrive_whole(client, shape):
    table = np.random.default_rng(0).standard_normal(shape)
    frame = pd.DataFrame(table).add_prefix("a long label ")
    job = client.submit(frame, rank=1, goal="fit", max_iterations=1)
    job.wait()
    assert job.filled().equals(frame)


def test_a_result_says_how_it_was_reached_and_can_be_pickled():
    result = pickle.loads(pickle.dumps(lowrank.solve(HOLES)))
    assert (result.rank, result.shape, result.converged, result.outliers) == (3, (60, 50), True, None)
    assert result.relative_residual < 1e-10 and result.iterations > 0 and result.explanation
    assert_allclose(result.s, np.linalg.svd(TRUTH, compute_uv=False)[:3])
    assert "rank 3" in repr(result)


def test_robust_pca_separates_gross_errors():
    rng = np.random.default_rng(0)
    truth = low_rank(rng, 60, 50)
    errors = np.where(rng.random(truth.shape) < 0.05, rng.uniform(5, 20, truth.shape), 0)
    frame = pd.DataFrame(truth + errors).add_prefix("frame ")
    split = lowrank.robust_pca(frame)
    assert_allclose(split.low_rank, truth, atol=1e-7)
    assert_allclose(split.sparse, errors, atol=1e-7)
    assert split.sparse.columns.equals(frame.columns)


@pytest.mark.parametrize("complex_", [False, True])
def test_phase_retrieval_finds_the_vector(complex_):
    rng = np.random.default_rng(0)
    x, P = normal(rng, 20, complex_), normal(rng, (200, 20), complex_)
    assert_allclose(lowrank.phase_retrieval(P, np.abs(P @ x) ** 2), with_conventional_phase(x), atol=1e-8)


def test_phase_retrieval_finds_an_image_from_its_masks():
    rng = np.random.default_rng(0)
    image, masks = normal(rng, (6, 9), True), normal(rng, (10, 6, 9), True)
    found = lowrank.phase_retrieval(masks, np.abs(np.fft.fft2(masks * image)) ** 2)
    assert_allclose(found, with_conventional_phase(image), atol=1e-8)


def test_sensing_bilinear_and_symmetrized_measurements():
    rng = np.random.default_rng(0)
    truth = low_rank(rng, 12, 9)
    A = rng.standard_normal((250, 12, 9)).astype(np.float32)
    assert_allclose(lowrank.sense(A, (A * truth).sum(axis=(1, 2))), truth, atol=1e-8)
    P, Q, R = (rng.standard_normal((300, size)) for size in (12, 9, 12))
    bilinear = lowrank.Bilinear(P, Q, (P @ truth * Q).sum(axis=1))
    assert_allclose(lowrank.solve(bilinear).matrix(), truth, atol=1e-8)
    square = truth @ truth.T
    quadratic = lowrank.Quadratic(P, (P @ square * P - R @ square * R).sum(axis=1), P_minus=R)
    assert_allclose(lowrank.solve(quadratic, rank=2).matrix(), square, atol=1e-7)


def test_doubts_become_warnings_at_the_callers_line():
    frame = pd.DataFrame(HOLES).add_prefix("c").assign(c7=np.nan)
    with pytest.warns(lowrank.RecoveryWarning, match="c7") as caught:
        filled = lowrank.complete(frame)
    assert caught[0].filename == __file__ and caught[0].message.cols == ("c7",)
    assert filled.shape == frame.shape and np.isfinite(filled).all(axis=None)
    with pytest.warns(lowrank.RecoveryWarning, match="stopped at a limit"):
        assert not lowrank.solve(HOLES, max_iterations=np.int64(1)).converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lowrank.complete([[1, np.inf], [2, 3]]), r"\[0, 1\].*finite"),
        (lambda: lowrank.complete(np.full((3, 3), np.nan)), "no data|no entries"),
        (lambda: lowrank.complete(np.empty((0, 3))), "rows|no data"),
        (lambda: lowrank.complete([1, 2]), r"2 axes.*\(2,\)"),
        (lambda: lowrank.complete([[1, 2], [3]]), "not an array of numbers"),
        (lambda: lowrank.complete([["1", "2"]]), "not text"),
        (lambda: lowrank.complete(HOLES * 1j), "complex"),
        (lambda: lowrank.complete(pd.DataFrame({"id": ["007"], "x": [1]})), "numbers: 'id'\\."),
        (lambda: lowrank.complete(pd.Series([1.0])), "row and a column level"),
        (
            lambda: lowrank.complete(scipy.sparse.coo_array(([1, 2], ([0, 0], [1, 1])))),
            "duplicate cell",
        ),
        (lambda: lowrank.complete(scipy.sparse.coo_array((10**7, 10**7))), "lowrank.solve gives its factors"),
        (lambda: lowrank.solve(lowrank.Entries([0.5], [0], [1])), "row must hold integers"),
        (lambda: lowrank.solve(lowrank.Entries([5], [0], [1], (2, 2))), r"row\[0\]"),
        (lambda: lowrank.sense(np.ones((4, 2, 2)), np.ones(3)), r"y has the shape \(3,\).*match A"),
        (lambda: lowrank.phase_retrieval(np.ones((2, 3, 4)), np.ones((2, 4, 3))), "match masks"),
        (lambda: lowrank.complete(HOLES, rank=51), "rank"),
        (lambda: lowrank.complete(HOLES, tol=float("nan")), "tolerance"),
        (lambda: lowrank.complete(HOLES, loss="l3"), "one of l2, l1, robust"),
        (lambda: lowrank.complete(HOLES, options={"step": 1}), "named solver"),
        (lambda: lowrank.complete(HOLES, solver="risro", rank=3, options={"nope": 1}), "nope"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(lowrank.InvalidInput, match=message):
        call()


def test_errors_carry_the_servers_details_through_a_pickle():
    with pytest.raises(ValueError) as raised:
        lowrank.solve(HOLES, rank=-1)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.status, error.reason, error.message) == ("INVALID_ARGUMENT", "INVALID_INPUT", str(error))
    assert error.field.endswith("rank")
    with pytest.raises(TypeError, match="'rnak' is not a setting.*rank"):
        lowrank.solve(HOLES, rnak=3)


def test_the_progress_bar_is_shown_on_request_and_kept_out_of_logs(capsys):
    lowrank.complete(HOLES)
    assert capsys.readouterr() == ("", "")
    lowrank.complete(HOLES, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert last.startswith(f"succeeded [{'#' * 20}]") and "rank 3" in last and last.endswith("\n")
