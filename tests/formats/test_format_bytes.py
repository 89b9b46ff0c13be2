"""Encodings, line endings, gzip, .npy, raw floats, and files that hold none of these."""

import bz2
import gzip
import io
import lzma
import pickle
import struct
import zipfile

import numpy as np
import pytest
from format_support import assert_says, outcome, read, refusal

WAITS = [7.5, -0.25, 3]
TABLE = "Site;Durée\nnord;7,5\nest;-0,25\nsud;3"
MATRIX = np.array([[7.5, 1, 0.5], [-0.25, 8, 0.125], [3, 2, 0.75]])


def npy(array, **options):
    file = io.BytesIO()
    np.lib.format.write_array(file, np.asanyarray(array), **options)
    return file.getvalue()


def zipped(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), "7.5")
    return file.getvalue()


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *[("\ufeff", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")],
        *[("", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "cp1252")],
    ],
)
def test_encodings_and_line_endings_need_no_option(mark, encoding, ending):
    for text in (TABLE, TABLE + "\n"):
        assert read((mark + text).replace("\n", ending).encode(encoding), column="DURÉE") == WAITS
    assert read(f"{mark}[7.5,{ending}-0.25, 3]".encode(encoding)) == WAITS


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Время"), ("shift_jis", "時間"), ("mac_roman", "Durée")])
def test_another_code_page_affects_only_names(encoding, name):
    data = TABLE.replace("Durée", name).encode(encoding)
    assert read(data, column="2") == read(data, column=name, encoding=encoding) == WAITS
    assert_says(refusal(data, column=name), 2, "--encoding")


def test_marks_left_by_joining_files_and_by_dos():
    assert read("\ufeff7.5\n\ufeff-0.25\n3\n\x1a") == WAITS


@pytest.mark.parametrize("damage", [b"0.2\xff5", b"\0\0\0\0", b"0.2\x005"])
def test_a_damaged_byte_is_never_dropped(damage):
    values, error = outcome(b"7.5\n" + damage + b"\n3\n")
    assert values == [7.5]
    assert_says(error, 2)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (TABLE.encode("utf-16"), {"column": "2"}),
        (b"[7.5, -0.25, 3]", {}),
        (npy(WAITS), {}),
        (struct.pack("<3d", *WAITS), {"format": "float64"}),
    ],
)
@pytest.mark.parametrize("codec", [gzip, lzma, bz2])
def test_compressed_data_of_any_format_in_one_member_or_several(content, options, codec):
    assert read(codec.compress(content), **options) == WAITS
    assert read(codec.compress(content[:7]) + codec.compress(content[7:]) + bytes(9), **options) == WAITS


@pytest.mark.parametrize(("codec", "signature"), [(gzip, 3), (lzma, 6), (bz2, 7)])
def test_compressed_data_cut_anywhere_give_only_whole_values(codec, signature):
    data = codec.compress(b"7.5\n-0.25\n3.125\n")
    for length in range(signature, len(data)):
        values, error = outcome(data[:length])
        assert values == [7.5, -0.25, 3.125][: len(values)]
        assert_says(error, None, "cut short")


def test_gzip_with_a_wrong_checksum_or_trailing_text():
    data = gzip.compress(b"7.5\n")
    assert_says(refusal(data[:-8] + bytes(4) + data[-4:]), None, "damaged")
    assert_says(refusal(data + b"0.25\n"), None, "damaged")
    assert_says(refusal(gzip.compress(data)), None, "zcat")


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4", "<f2", "g", "<i8", ">i2", "u1", "?"])
@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_of_any_real_type(dtype, version):
    assert read(npy(np.array([1, 0, 0, 1], dtype), version=version)) == [1, 0, 0, 1]


@pytest.mark.parametrize("order", "CF")
def test_an_npy_matrix_is_a_table(order):
    data = npy(MATRIX.copy(order))
    assert read(data, column="1") == WAITS
    assert read(data, column=["3", "1"]) == MATRIX[:, [2, 0]].ravel().tolist()
    assert read(data, flatten=True) == read(data, width=3) == MATRIX.ravel().tolist()
    assert_says(refusal(data), None, "--column", "--flatten")


def test_npy_shapes_records_and_appended_arrays():
    assert read(npy(7.5)) == [7.5]
    assert read(npy(MATRIX[:, :1])) == read(npy(WAITS[:1]) + npy(WAITS[1:])) == WAITS
    assert read(npy([MATRIX, MATRIX]), flatten=True) == MATRIX.ravel().tolist() * 2
    records = np.array([("a", wait) for wait in WAITS], [("site", "U3"), ("Wait", "f4")])
    assert read(npy(records), column="wait") == WAITS


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (npy([1j]), "not real numbers"),
        (npy(["0.5"]), "not real numbers"),
        (npy([0.5, None]), "pickled"),
        (npy([MATRIX, MATRIX]), "--flatten"),
        (npy(WAITS)[:-1], "cut short"),
        (npy(WAITS)[:40], "cut short"),
        (npy(WAITS).replace(b"shape", b"shope"), "damaged"),
        (npy(WAITS) + npy([1, 2]), "another type"),
        (npy(WAITS) + b"0.25\n", "no .npy header"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_npy_that_cannot_be_read(data, cause):
    assert_says(refusal(data), None, cause)


def test_a_missing_value_in_an_array_is_placed_by_its_row():
    assert refusal(npy([0.5, np.nan])).startswith("data, row 2: 'nan'")


@pytest.mark.parametrize(("name", "code"), [("float64", "d"), ("float32", "f")])
def test_raw_floats(name, code):
    data = struct.pack(f"<30{code}", *WAITS * 10)
    assert read(data, format=name) == read(data, format=name, skip_lines=0) == WAITS * 10
    assert_says(refusal(data), 1, "binary", f"--format {name}")
    assert_says(refusal(data + b"\0", format=name), None, "1 byte(s) are left after value 30")
    assert "data, value 31: 'inf' is infinite" in refusal(data + struct.pack(f"<{code}", np.inf), format=name)
    assert_says(refusal(b"7.5\n-0.25\n3.125\n", format=name), None, "this is text")
    assert_says(refusal(npy(WAITS), format=name), None, "Leave out --format")


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        (zipped("content.xml"), "Save it as .xlsx or CSV"),
        (zipped("runs.csv"), "Unzip it"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16), "Save it as .xlsx or CSV"),
        (pickle.dumps(WAITS, 4), "CSV or .npy"),
        (bytes(range(256)), "CSV or .npy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_binary_file_gets_advice_on_exporting(data, advice):
    assert advice in refusal(data)
