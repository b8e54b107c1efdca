"""The examples in docs/api.md and examples/api, run as a reader would run them."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from problems import completion
from processes import DEADLINE, ROOT
from rest_driver import RestDriver

PAGE = (ROOT / "docs/api.md").read_text()
DISTANCES = ROOT / "examples/cities/distances.csv"
PARIS_TO_TOKYO = 8803  # km through the Earth


def run(*command, **how):
    return subprocess.check_output(command, text=True, timeout=DEADLINE, **how)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A copy of the examples' working directory, in its place beside the protos."""
    root = tmp_path_factory.mktemp("checkout")
    (root / "proto").symlink_to(ROOT / "proto")
    return shutil.copytree(DISTANCES.parent, root / "examples/cities")


@pytest.fixture(scope="module")
def run_blocks(server, folder):
    def run_them(language, *command):
        code = "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))
        code = code.replace("127.0.0.1:8080", server.http).replace("127.0.0.1:50051", server.grpc)
        return run(*command, code, cwd=folder)

    return run_them


@pytest.fixture(scope="module")
def shell_output(run_blocks):
    return run_blocks("sh", "bash", "-euo", "pipefail", "-c")


def test_the_curl_examples(shell_output, folder):
    assert '"error"' not in shell_output
    assert shell_output.count("JOB_STATE_SUCCEEDED") == 4
    prediction = json.loads(re.search(r'^\{"predictions".*', shell_output, re.MULTILINE)[0])["predictions"][0]
    assert round(prediction["value"] ** 0.5) == PARIS_TO_TOKYO
    assert len(np.load(folder / "factors.npz")["s"]) == 4
    assert shell_output.endswith((folder / "filled.csv").read_text()[:100])


@pytest.mark.usefixtures("shell_output")
def test_the_python_example(run_blocks):
    _, rank, _, error = run_blocks("python", sys.executable, "-c").split()
    assert rank == "3" and float(error) < 1e-8


def test_the_node_example(run_blocks):
    assert run_blocks("js", "node", "--input-type=module", "-e") == f"rank 4 km {PARIS_TO_TOKYO}\n"


def test_the_page_lists_every_route(server):
    for name, (verb, path) in RestDriver(server).routes.items():
        assert (f"`{name}` | `{verb} {path}`" if path.startswith("/v1/") else path.split("{")[0]) in PAGE


def test_the_resuming_client_waits_for_the_server(start_server):
    server = start_server()
    server.kill()
    command = [sys.executable, ROOT / "examples/api/resume.py", DISTANCES, f"http://{server.http}/v1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as client:
        try:
            assert client.stderr.readline().startswith("Trying again")
            server.start()
            assert "rank 4: http" in client.communicate(timeout=DEADLINE)[0]
        finally:
            client.kill()


def test_the_streaming_client_gets_the_factors(server, tmp_path):
    problem = completion()
    (tmp_path / "m.npz").write_bytes(problem.npz())
    output = run("node", ROOT / "examples/api/solve.mjs", tmp_path / "m.npz", f"http://{server.http}/v1")
    assert float(output.split()[-1]) == pytest.approx(problem.truth[0, 0])
