"""Tokens and TLS, over each protocol and from the command line."""

import subprocess

import pytest
from driver import ApiError
from problems import completion

PROBLEM = completion()
TOKENS = {"first": "first-0123456789abcdef0123456789", "second": "second-0123456789abcdef0123456789"}


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost"]
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", "key.pem"]
    subprocess.run(
        ["openssl", "req", "-x509", *subject, *key, "-out", "cert.pem"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    return folder / "cert.pem"


@pytest.fixture(scope="module")
def server(program, certificate, tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "tokens").write_text("".join(f"{name} {token}\n" for name, token in TOKENS.items()))
    tls = ["--tls-cert", certificate, "--tls-key", certificate.with_name("key.pem")]
    with program.serve(folder, "--tokens", folder / "tokens", *tls) as running:
        yield running
    written = [running.log_file, *(file for file in running.data_dir.rglob("*") if file.is_file())]
    assert not any(b"0123456789abcdef" in file.read_bytes() for file in written), "a token was written down"


@pytest.mark.parametrize("token", [None, "wrong-0123456789abcdef0123456789"])
def test_a_missing_or_wrong_token_is_refused(connect, server, certificate, token):
    api = connect(server, token=token, ca=certificate)
    for attempt in (api.all_jobs, lambda: api.upload(PROBLEM.npz(), "m.npz"), lambda: api.wait("jobs/any")):
        with pytest.raises(ApiError, match="UNAUTHENTICATED"):
            attempt()


def test_each_token_sees_only_its_own(connect, server, certificate):
    owner, other = (connect(server, token=token, ca=certificate) for token in TOKENS.values())
    finished = owner.wait(owner.submit(PROBLEM))
    job, dataset = finished["name"], finished["dataset"]

    assert not other.all_jobs() and not other.call("ListDatasets").get("datasets")
    for attempt in (
        lambda: other.call("GetJob", name=job),
        lambda: other.call("CancelJob", name=job),
        lambda: other.call("DeleteJob", name=job),
        lambda: other.call("Predict", name=job, cells=[{"row": "0", "col": "0"}]),
        lambda: other.wait(job),
        lambda: other.factors(job),
        lambda: other.call("GetDataset", name=dataset),
        lambda: other.call("DeleteDataset", name=dataset),
        lambda: other.call("CreateJob", dataset=dataset),
    ):
        with pytest.raises(ApiError, match="NOT_FOUND"):
            attempt()
    assert PROBLEM.error(owner.factors(job)) < 1e-9


def test_the_command_line_needs_the_token_and_trust_in_the_certificate(program, server, certificate):
    command = ["jobs", "--server", server.grpc, "--retry-for", 0]
    token = {"LOWRANK_TOKEN": TOKENS["first"]}
    assert "JOB" in program.run(*command, "--tls-ca", certificate, env=token).stdout
    assert "LOWRANK_TOKEN" in program.run(*command, "--tls-ca", certificate, expect=2).stderr
    assert "--tls" in program.run(*command, env=token, expect=1).stderr
    assert "Cannot reach" in program.run(*command, "--tls", env=token, expect=1).stderr
