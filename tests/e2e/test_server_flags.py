"""Every flag of `lowrank serve` is also an environment variable."""

import re


def test_every_flag_names_its_variable(program):
    text = program.run("serve", "--help").stdout
    flags = set(re.findall(r"^  --([a-z-]+)", text, re.MULTILINE))
    variables = set(re.findall(r"Env:LOWRANK_(\w+)", text))
    assert "data-dir" in flags
    assert {flag.upper().replace("-", "_") for flag in flags} == variables


def test_a_variable_sets_a_limit_and_a_flag_overrides_it(program, start_server, tmp_path):
    problem = tmp_path / "problem.npz"
    program.run("generate", problem, "--rows", 100, "--rank", 2)
    tight = {"LOWRANK_MAX_UPLOAD": "1K"}

    limited = start_server(env=tight)
    refusal = program.start("upload", problem, "--server", limited.grpc).communicate()[1]
    assert "limit" in refusal

    overridden = start_server("--max-upload", "1M", env=tight)
    assert program.run("upload", problem, "--server", overridden.grpc).stdout.startswith("datasets/")
