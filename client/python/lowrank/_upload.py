"""Resumable uploads, of a file's bytes or of arrays as typed batches."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ._connection import PIECE_BYTES, Break, Connection, Patience
from ._errors import Error, Json, NotFound

# Numbers from proto/lowrank/v1, which never change.
_DATA_TYPES = {"float64": 1, "float32": 2, "int32": 3, "int64": 4, "complex128": 5, "complex64": 6}
_ARRAY_DTYPE, _ARRAY_DATA = 1, 3
_BATCH_LABELS = 7


@dataclass(frozen=True)
class Payload:
    query: Json
    content_type: str
    pieces: Callable[[int], Iterable[bytes]]  # from an offset, in bytes of a file or in batches
    size: int | None  # in bytes, roughly


def file_payload(file: IO[bytes], query: Json) -> Payload:
    began, size = False, None
    if file.seekable():
        size = file.seek(0, os.SEEK_END)
        file.seek(0)

    def pieces(offset: int) -> Iterator[bytes]:
        nonlocal began
        try:
            if began:
                file.seek(offset)
            began = True
            yield from iter(lambda: file.read(PIECE_BYTES), b"")
        except OSError as error:  # which would otherwise pass for a broken connection
            raise Error(f"Cannot read, or read again, {query['filename']}: {error}") from error

    return Payload(query | {"sizeBytes": size}, "application/octet-stream", pieces, size)


def batch_payload(
    kind: int, arrays: Sequence[NDArray[Any] | None], labels: Sequence[Sequence[str]], query: Json
) -> Payload:
    """`kind` is a field of Batch; `arrays` and `labels` are in the order of their message's fields."""

    def batches() -> Iterator[bytes]:
        for number, array in enumerate(arrays, 1):
            for run in () if array is None else _runs(array):
                yield _array_batch(kind, number, run)
        for number, texts in enumerate(labels, 1):
            yield from _label_batches(number, texts)

    size = sum(array.nbytes for array in arrays if array is not None)
    return Payload(query, "application/x-protobuf", lambda offset: islice(batches(), offset, None), size)


def upload(connection: Connection, route: str, payload: Payload, report: Callable[[int], None]) -> Json:
    """Tells `report` the size of each piece as it is sent."""

    def body(offset: int) -> Iterator[bytes]:
        for piece in payload.pieces(offset):
            yield piece
            report(len(piece))

    upload_id = uuid.uuid4().hex
    patience, offset = Patience(connection), 0
    while True:
        try:
            query = payload.query | {"uploadId": upload_id, "offset": offset}
            with connection.open("POST", route, query, body(offset), payload.content_type) as reply:
                return reply.json()
        except Break as cause:
            patience.pause(cause)
        except KeyboardInterrupt:
            with suppress(Error):
                connection.without_retries().call("DELETE", f"uploads/{upload_id}")
            raise
        committed = _committed(connection, upload_id)
        if committed > offset:
            patience.renew()
        offset = committed


def _committed(connection: Connection, upload_id: str) -> int:
    try:
        return int(connection.call("GET", f"uploads/{upload_id}")["committed"])
    except NotFound:
        return 0


def _runs(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """The elements in row-major order. Only a run at a time is copied, whatever the array's layout."""
    if array.size == 0:
        return
    dtype = array.dtype if array.dtype.name in _DATA_TYPES else np.dtype(np.float64)
    per_run = PIECE_BYTES // dtype.itemsize
    per_row = array.size // len(array)
    if per_row > per_run:
        for row in array:
            yield from _runs(row)
        return
    step = per_run // per_row
    for first in range(0, len(array), step):
        yield np.ascontiguousarray(array[first : first + step], dtype.newbyteorder("<"))


def _array_batch(kind: int, number: int, run: NDArray[Any]) -> bytes:
    head = _varint(_ARRAY_DTYPE << 3) + _varint(_DATA_TYPES[run.dtype.name]) + _key(_ARRAY_DATA, run.nbytes)
    for field in (number, kind):
        head = _key(field, len(head) + run.nbytes) + head
    return b"".join((_varint(len(head) + run.nbytes), head, run.data))


def _label_batches(number: int, texts: Sequence[str]) -> Iterator[bytes]:
    fields = bytearray()
    for count, text in enumerate(texts, 1):
        encoded = text.encode()
        fields += _key(number, len(encoded)) + encoded
        if len(fields) >= PIECE_BYTES or count == len(texts):
            batch = _key(_BATCH_LABELS, len(fields)) + fields
            yield _varint(len(batch)) + batch
            fields.clear()


def _key(field: int, length: int) -> bytes:
    """What precedes a length-delimited field in protobuf's wire format."""
    return _varint(field << 3 | 2) + _varint(length)


def _varint(number: int) -> bytes:
    groups = bytearray()
    while number >= 0x80:
        groups.append(number & 0x7F | 0x80)
        number >>= 7
    groups.append(number)
    return bytes(groups)
