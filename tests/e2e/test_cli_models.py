"""The commands for other measurements and for tables: generate, compare, fill and predict."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
from problems import completion

PROBLEM = completion()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.csv").write_bytes(PROBLEM.csv())


@pytest.fixture(scope="module")
def predict(program, server, tmp_path_factory):
    """Runs `lowrank predict` on a job that has fitted the problem."""
    file = tmp_path_factory.mktemp("fit") / "m.csv"
    file.write_bytes(PROBLEM.csv())
    job = program.json("solve", file, "--server", server.grpc)["name"]
    return lambda *words, **how: program.run("predict", job, "--server", server.grpc, *words, **how)


def records(text):
    return list(csv.DictReader(text.splitlines()))


def matrix(file):
    factors = np.load(file)
    return (factors["U"] * factors["s"]) @ factors["V"].conj().T


@pytest.mark.parametrize(
    "recipe, settings",
    [
        ("--rows 60 --cols 40 --rank 3 --condition 100", ""),
        ("--rows 50 --rank 2 --psd --oversampling 8", "--psd"),
        ("--model sensing --rows 12 --cols 10 --rank 2", ""),
        ("--model quadratic --rows 16 --complex --oversampling 8", "--rank 1"),
        ("--model quadratic --rows 16 --rank 2 --symmetrized --oversampling 8", "--rank 2"),
        ("--model bilinear --rows 12 --cols 10 --oversampling 8", "--rank 1"),
        ("--model diffraction --rows 7 --cols 10 --count 700", ""),
    ],
)
def test_a_generated_problem_solves_to_its_truth(program, recipe, settings):
    program.run("generate", "p.npz", *recipe.split())
    program.run("solve", "p.npz", "--out", "x.npz", *settings.split())
    assert np.linalg.norm(matrix("x.npz") - matrix("p.truth.npz")) < 1e-8 * np.linalg.norm(
        matrix("p.truth.npz")
    )


@pytest.mark.parametrize(
    "words, mention",
    [
        ("p.npz --rank 101", "rank"),
        ("p.npz --model magic", "bilinear"),
        ("p.npz --seed -1", "--seed"),
        ("p.npz --truth p.npz", "overwrite"),
        ("absent/p.npz", "absent"),
    ],
)
def test_a_bad_recipe_writes_nothing(program, words, mention):
    assert mention in program.run("generate", *words.split(), expect=2).stderr
    assert os.listdir() == ["m.csv"]


def test_outliers_are_saved(program):
    data = PROBLEM.data.copy()
    data[::50] += 40
    Path("p.npz").write_bytes(PROBLEM.npz(data=data))
    run = program.run("solve", "p.npz", "--rank", 3, "--loss", "robust", "--outliers", "o.npz")
    outliers = np.load("o.npz")
    assert outliers["index"].tolist() == list(range(0, len(data), 50))
    assert np.allclose(outliers["excess"], 40)
    assert "outliers" in run.stdout


def test_fill_is_refused_where_there_is_no_table(program):
    program.run("generate", "p.npz", "--model", "sensing", "--rows", 5)
    assert "sensing" in program.run("solve", "p.npz", "--fill", "f.csv", expect=2).stderr


def test_compare_lends_the_rank_of_auto_and_routes_options(program):
    jobs = program.json(
        "compare", "m.csv", "--solvers", "risro,matrix-irls", "--option", "risro.cg_iterations=99"
    )["jobs"]
    assert [job["config"]["solver"] for job in jobs] == ["auto", "risro", "matrix-irls"]
    assert all(job["result"]["rank"] == 3 and job["result"]["relativeResidual"] < 1e-9 for job in jobs)
    assert jobs[1]["config"]["options"]["risro"]["cgIterations"] == 99


def test_compare_gives_a_refusal_its_own_line(program):
    jobs = program.json("compare", "m.csv", "--solvers", "matrix-irls", "--loss", "robust")["jobs"]
    assert [job["state"] for job in jobs] == ["JOB_STATE_SUCCEEDED", "JOB_STATE_FAILED"]
    assert jobs[1]["error"]["status"] == "INVALID_ARGUMENT"
    assert "No solver" in program.run("compare", "m.csv", "--rank", 51, expect=2).stderr


def test_compare_tabulates_every_solver_that_applies(program):
    header, *lines = program.run("compare", "m.csv", "--rank", 3, "--max-iterations", 3).stdout.splitlines()
    assert {"RESIDUAL", "PASSES", "SECONDS"} <= set(header.split())
    catalog = program.json("solvers")["solvers"]
    expected = [s["name"] for s in catalog if "MODEL_ENTRIES" in s["models"] and "LOSS_L2" in s["losses"]]
    assert [line.split()[0] for line in lines] == expected


def test_reading_flags_reach_the_reader(program):
    Path("w.csv").write_text("name;a;b;c\nx;1,5;3;-999\ny;3;6;9\nz;4,5;9;13,5\n")
    run = program.run("solve", "w.csv", "--missing", -999, "--rank", 1, "--goal", "fit", "--fill", "f.csv")
    assert "8 observed" in run.stderr and "semicolon" in run.stderr
    first, last = Path("f.csv").read_text().splitlines()[1].rsplit(";", 1)
    assert first == "x;1,5;3" and float(last.replace(",", ".")) == pytest.approx(4.5)

    Path("d.csv").write_bytes(PROBLEM.csv() + PROBLEM.csv().splitlines(keepends=True)[1])
    assert "--duplicates" in program.run("solve", "d.csv", expect=2).stderr
    assert program.json("solve", "d.csv", "--duplicates", "mean")["result"]["rank"] == 3


def test_fill_follows_the_extension(program):
    Path("m.npz").write_bytes(PROBLEM.npz())
    program.run("solve", "m.npz", "--fill", "f.npy")
    assert np.allclose(np.load("f.npy"), PROBLEM.truth)


def test_solve_predicts_a_file_of_pairs(program):
    Path("pairs.csv").write_text("user,item\nu3,i4\nstranger,i4\n")
    run = program.run("solve", "m.csv", "--predict", "pairs.csv", "--predictions", "p.csv")
    known, unknown = records(Path("p.csv").read_text())
    assert (float(known["prediction"]), known["basis"]) == (pytest.approx(PROBLEM.truth[3, 4]), "model")
    assert np.isfinite(float(unknown["prediction"])) and unknown["basis"] != "model"
    assert "warning" in run.stderr


def test_predict_cells_with_each_fallback(predict):
    cells = ["--cell", "u3", "i4", "--cell", "=cmd()", "i4"]
    known, unknown = records(predict(*cells).stdout)
    assert float(known["prediction"]) == pytest.approx(PROBLEM.truth[3, 4])
    assert (unknown["row"], unknown["basis"]) == ("'=cmd()", "column_mean")
    assert records(predict(*cells, "--fallback", "omit").stdout)[1]["prediction"] == ""
    assert "=cmd()" in predict(*cells, "--fallback", "refuse", expect=2).stderr
    assert json.loads(predict(*cells, "--json").stdout)["fallbackCount"] == "1"
    assert "--cell" in predict(expect=2).stderr


def test_predict_ranks_columns(predict):
    best = [f"i{j}" for j in np.argsort(-PROBLEM.truth[3])]
    seen = {f"i{j}" for j in PROBLEM.col[PROBLEM.row == 3]}
    assert [r["col"] for r in records(predict("--top", "u3", "-k", 4).stdout)] == [
        j for j in best if j not in seen
    ][:4]
    assert [r["col"] for r in records(predict("--top", "u3", "--include-observed").stdout)] == best[:10]


def test_predict_folds_in_a_new_row_and_column(predict):
    row, col = PROBLEM.truth[0] - PROBLEM.truth[1], PROBLEM.truth[:, 0] + PROBLEM.truth[:, 1]
    words = [
        word
        for k in range(10)
        for word in ("--new-row", "new", f"i{k}", row[k], "--new-col", f"u{k}", "fresh", col[k])
    ]
    found = records(predict(*words, "--cell", "new", "i20", "--cell", "u20", "fresh").stdout)
    assert [float(record["prediction"]) for record in found] == pytest.approx([row[20], col[20]], abs=1e-5)
