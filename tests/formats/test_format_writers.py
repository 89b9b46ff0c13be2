"""Files as gfortran, R and NumPy write them."""

import subprocess

import numpy as np
import pytest
from format_support import assert_says, read, refusal
from support import tool

VALUES = [7.5, -0.375, 7654.25, 2.71e-128, 0.002, 3.0, -6.5e150]

FORTRAN = """
program writers
  real(8) :: x(7) = [7.5d0, -0.375d0, 7654.25d0, 2.71d-128, 0.002d0, 3d0, -6.5d150]
  integer :: i
  open(1, file='d');      write(1, '(D25.17)') x
  open(1, file='es');     write(1, '(SP,ES24.16)') x
  open(1, file='g0');     write(1, '(G0)') x
  open(1, file='list');   write(1, *) x
  open(1, file='rows');   write(1, '(3E26.17)') x
  open(1, file='table');  write(1, '(I4,ES25.16E3)') (i, x(i), i = 1, 7)
  open(1, file='comma');  write(1, '(DC,ES25.16E3)') x
  open(1, file='narrow'); write(1, '(F6.3)') x
  close(1)
  open(2, file='stream', access='stream'); write(2) x
  open(3, file='record', form='unformatted'); write(3) x
  open(4, file='records', form='unformatted')
  do i = 1, 6
    write(4) real(x(i), 4)
  end do
end program
"""

R = """
x <- c(7.5, -0.375, 7654.25, 2.71e-128, 0.002, 3, -6.5e150)
d <- data.frame(y = x)
options(width = 40)
capture.output(print(x), file = "print")
capture.output(for (v in x) print(v), file = "loop")
capture.output(print(d), file = "frame")
capture.output(print(matrix(x)), file = "matrix")
capture.output(print(x > 1), file = "logical")
write(x, "write")
cat(x, file = "cat")
write.csv(d, "csv")
write.csv2(d, "csv2")
write.csv2(d, "csv2-bare", row.names = FALSE)
write.table(d, "table")
write.table(d, "tsv", sep = "\\t", quote = FALSE)
write.csv(d, gzfile("gzip"))
write.csv(d, "utf-16", fileEncoding = "UTF-16LE")
write.csv(data.frame(rep = 1:7, site = "a, b", y = x), "wide")
write.csv(data.frame(y = c(x, NA)), "na")
write.csv(data.frame(y = c(x, NA)), "empty", na = "")
writeBin(x, "raw")
saveRDS(x, "rds")
"""


@pytest.fixture(scope="module")
def fortran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fortran")
    (folder / "writers.f90").write_text(FORTRAN)
    subprocess.run([tool("gfortran"), "writers.f90", "-o", "writers"], cwd=folder, check=True)
    subprocess.run([folder / "writers"], cwd=folder, check=True)
    return lambda name: (folder / name).read_bytes()


@pytest.fixture(scope="module")
def r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "writers.R").write_text(R)
    subprocess.run([tool("Rscript"), "writers.R"], cwd=folder, check=True)
    return lambda name: (folder / name).read_bytes()


@pytest.mark.parametrize("name", ["d", "es", "g0"])
def test_fortran_files_that_need_no_option(fortran, name):
    assert read(fortran(name)) == VALUES


@pytest.mark.parametrize(
    ("name", "options", "flag"),
    [
        ("list", {"flatten": True}, "--flatten"),
        ("rows", {"flatten": True}, "--flatten"),
        ("table", {"column": "2"}, "--column"),
        ("comma", {"decimal": ","}, "--decimal ,"),
        ("stream", {"format": "float64"}, "--format float64"),
    ],
)
def test_fortran_files_that_need_the_flag_they_ask_for(fortran, name, options, flag):
    assert_says(refusal(fortran(name)), 1, flag)
    assert read(fortran(name), **options) == VALUES


def test_fortran_files_that_cannot_be_read(fortran):
    assert_says(refusal(fortran("narrow")), 3, "too narrow")
    assert_says(refusal(fortran("record"), format="float64"), None, "access='stream'")
    assert_says(refusal(fortran("records"), format="float32"), None, "access='stream'")


@pytest.mark.parametrize("name", ["print", "loop", "frame", "matrix", "csv", "csv2", "table", "tsv", "gzip", "utf-16"])
def test_r_files_that_need_no_option(r, name):
    assert read(r(name)) == VALUES


@pytest.mark.parametrize(
    ("name", "options", "flag"),
    [
        ("write", {"flatten": True}, "--flatten"),
        ("cat", {"flatten": True}, "--flatten"),
        ("wide", {"column": "y"}, "--column"),
        ("csv2-bare", {"decimal": ","}, "--decimal ,"),
        ("raw", {"format": "float64"}, "--format float64"),
    ],
)
def test_r_files_that_need_the_flag_they_ask_for(r, name, options, flag):
    assert flag in refusal(r(name))
    assert read(r(name), **options) == VALUES


def test_r_logicals(r):
    assert read(r("logical")) == [value > 1 for value in VALUES]


def test_r_files_that_cannot_be_read(r):
    assert_says(refusal(r("na")), 9, "missing", "bias")
    assert_says(refusal(r("empty")), 9, "missing", "bias")
    assert_says(refusal(r("rds")), None, "write.csv")


@pytest.mark.parametrize("name", ["y.txt", "y.txt.gz"])
def test_numpy_savetxt(tmp_path, name):
    path = tmp_path / name
    np.savetxt(path, VALUES, header="clinic\nwait")
    assert read(path.read_bytes()) == VALUES
    np.savetxt(path, np.column_stack([range(7), VALUES]), delimiter=",", header="rep,wait")
    assert read(path.read_bytes(), column="wait") == VALUES


def test_numpy_scalars_as_python_shows_them():
    assert read("".join(f"{value!r}\n" for value in np.array(VALUES))) == VALUES
