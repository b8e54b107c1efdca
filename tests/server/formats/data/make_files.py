#!/usr/bin/python3
"""Writes the files beside this script with the libraries that users write them with.

Needs python3-numpy, python3-scipy, python3-h5py and python3-openpyxl.
"""

import datetime
import gzip
import os
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse

os.chdir(Path(__file__).parent)

M = np.array([[1, np.nan, 3], [0, 5, -6]])
A = np.arange(24.0).reshape(2, 3, 4)
P = np.array([[1 + 2j, 3 + 4j, 5 + 6j], [7 + 8j, 9 + 10j, 11 + 12j]])
Y = np.array([1.0, 2.0])
SPARSE = scipy.sparse.coo_matrix(([1.0, 0.0, 5.0], ([0, 1, 1], [0, 0, 1])), shape=(2, 4))
TABLE = b"user,item,rating\nann,tea,4\nbob,tea,2.5\n"


def save_version_7_3(name, **arrays):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, array in arrays.items():
            if scipy.sparse.issparse(array):
                columns = array.tocsc()
                group = file.create_group(key)
                group.attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
                group.update(data=columns.data, ir=columns.indices, jc=columns.indptr)
            elif isinstance(array, str):
                file.create_dataset(key, (2, 2), "f8", external=[(array, 0, 32)])
            else:
                stored = np.ascontiguousarray(np.atleast_2d(array).T)
                if np.iscomplexobj(stored):
                    stored = stored.view([("real", "f8"), ("imag", "f8")])
                file.create_dataset(key, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


np.save("matrix.npy", M)
np.save("big_endian_fortran.npy", np.asfortranarray(M.astype(">f4")))
np.save("half.npy", M.astype("f2"))
np.save("objects.npy", M.astype(object))
np.savez_compressed("masked.npz", M=np.where(np.isnan(M), np.inf, M), W=~np.isnan(M))
np.savez("labelled.npz", M=M, row_labels=["Zoë", "007"], col_labels=[10, 20, 30])
np.savez("two_matrices.npz", first=A[0], second=M)
np.savez("sensing_fortran.npz", A=np.asfortranarray(A.astype("i2")), y=Y)
np.savez("quadratic.npz", P=P.astype("c8"), y=Y)
for layout in ("coo", "csr", "csc"):
    scipy.sparse.save_npz(f"{layout}.npz", SPARSE.asformat(layout))
scipy.sparse.save_npz("bsr.npz", SPARSE.tobsr(blocksize=(2, 2)))
scipy.sparse.save_npz("dia.npz", SPARSE.todia())

scipy.io.savemat("matrix_v4.mat", {"X": M}, format="4")
scipy.io.savemat("sparse_v4.mat", {"S": SPARSE}, format="4")
for stem, arrays in {
    "matrix": {"X": M},
    "sparse": {"S": SPARSE},
    "sensing": {"A": A, "y": Y},
    "quadratic": {"P": P, "y": Y},
    "sparse_mask": {"M": np.nan_to_num(M, nan=9), "W": scipy.sparse.csc_matrix(~np.isnan(M), dtype=float)},
}.items():
    scipy.io.savemat(f"{stem}_v7.mat", arrays, do_compression=True)
    save_version_7_3(f"{stem}_v73.mat", **arrays)
save_version_7_3("external_v73.mat", M="matrix.npy")

Path("long.csv.gz").write_bytes(gzip.compress(TABLE[:20], mtime=0) + gzip.compress(TABLE[20:], mtime=0))
Path("matrix_v7.mat.gz").write_bytes(gzip.compress(Path("matrix_v7.mat").read_bytes(), mtime=0))
with zipfile.ZipFile("long.csv.zip", "w", zipfile.ZIP_DEFLATED) as archive:
    archive.writestr("long.csv", TABLE)

book = openpyxl.Workbook()
book.active.title = "Notes"
book.active["A1"] = "The figures are on the next sheet."
sheet = book.create_sheet("Sales & costs")
sheet["B1"] = "Sales by month"
months = [datetime.date(2024, month, 1) for month in (1, 2, 3)]
for row, cells in enumerate([["shop", *months], ["007", 1, None, 3], ["Zoë", 0, "5", -6]], start=3):
    for column, value in enumerate(cells, start=2):
        sheet.cell(row, column, value)
other = book.create_sheet("Unsaved")
other.append(["a", 1, "=B1+1"])
book.save("sales.xlsx")
