"""Stock gRPC stubs, generated from the protos on import just as a user would generate them."""

import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from processes import ROOT

GOOGLEAPIS = Path("/usr/share/gocode/src/github.com/gogo/googleapis")


def generate():
    api = sorted((ROOT / "proto/lowrank/v1").glob("*.proto"))
    errors = [GOOGLEAPIS / "google/rpc/status.proto", GOOGLEAPIS / "google/rpc/error_details.proto"]
    with tempfile.TemporaryDirectory() as out:
        plugin = "--plugin=protoc-gen-grpc=/usr/bin/grpc_python_plugin"
        flags = [f"-I{ROOT / 'proto'}", f"-I{GOOGLEAPIS}", f"--python_out={out}", f"--grpc_out={out}", plugin]
        subprocess.check_call(["protoc", *flags, *api, *errors])
        sys.path[:0] = [out, f"{out}/google/rpc"]
        modules = [import_module(f"lowrank.v1.{file.stem}_pb2") for file in api]
        modules += [
            import_module(name) for name in ("lowrank.v1.service_pb2_grpc", "status_pb2", "error_details_pb2")
        ]
        del sys.path[:2]
    return SimpleNamespace(**{name: value for module in modules for name, value in vars(module).items()})


pb = generate()
