"""The driver for gRPC: stock stubs, with default limits."""

from contextlib import contextmanager

import grpc
from driver import ApiError, Driver
from google.protobuf.json_format import MessageToDict, ParseDict
from processes import DEADLINE
from stubs import pb

CHUNK = 1 << 20
OWN_CONNECTION = [("grpc.use_local_subchannel_pool", 1)]  # or drivers would share one, even a dead one


@contextmanager
def api_errors():
    try:
        yield
    except grpc.RpcError as error:
        trailers = dict(error.trailing_metadata() or ())
        status = MessageToDict(pb.Status.FromString(trailers.get("grpc-status-details-bin", b"")))
        raise ApiError(error.code().name, error.details(), status.get("details", ())) from None


class GrpcDriver(Driver):
    def __init__(self, server, token=None, ca=None, options=OWN_CONNECTION):
        if ca:
            self.channel = grpc.secure_channel(
                server.grpc, grpc.ssl_channel_credentials(ca.read_bytes()), options
            )
        else:
            self.channel = grpc.insecure_channel(server.grpc, options)
        self.stub = pb.RecoveryServiceStub(self.channel)
        self.terms = {
            "timeout": DEADLINE,
            "metadata": [("authorization", f"Bearer {token}")] if token else [],
        }

    def upload(self, content, filename, **read_options):
        header = ParseDict({"file": {"filename": filename}, "readOptions": read_options}, pb.DatasetHeader())
        chunks = [content[start : start + CHUNK] for start in range(0, len(content), CHUNK)]
        return self.send(header, [{"chunk": chunk} for chunk in chunks])

    def send(self, header, parts):
        """An UploadDataset call. Each part is the fields of one request."""
        requests = (
            pb.UploadDatasetRequest(**fields) for fields in [{"header": header}, *parts, {"finish": True}]
        )
        with api_errors():
            return MessageToDict(self.stub.UploadDataset(requests, **self.terms))

    def call(self, method, **request):
        message = ParseDict(request, getattr(pb, f"{method}Request")())
        with api_errors():
            return MessageToDict(getattr(self.stub, method)(message, **self.terms))

    def events(self, job, from_event=0):
        stream = self.stub.WatchJob(pb.WatchJobRequest(name=job, from_event=from_event), **self.terms)
        try:
            with api_errors():
                yield from map(MessageToDict, stream)
        finally:
            stream.cancel()

    def download(self, name, offset=0):
        with api_errors():
            parts = self.stub.DownloadFile(pb.DownloadFileRequest(name=name, offset=offset), **self.terms)
            return b"".join(part.chunk for part in parts)

    def close(self):
        self.channel.close()
