"""Telling the kind of a file from its first bytes."""

import io
import pkgutil
from typing import BinaryIO

from streamci.formats.binary import decode_raw
from streamci.formats.compressed import SIGNATURES, UNPACKERS, compression_of, expanded
from streamci.formats.notes import Choices, Refusal
from streamci.formats.npy import NPY_MAGIC, decode_npy
from streamci.formats.options import RAW_FORMATS, ReadOptions
from streamci.formats.source import Events, Source, Step
from streamci.formats.text.decoder import decode_text
from streamci.formats.text.encoding import BYTE_ORDER_MARKS

# What comes through a pipe or a decompressor cannot be sought in, so it is held in memory.
MAX_HELD_BYTES = 128 << 20
_SIGNATURE_BYTES = 16
# The formats that need seeking, each with its reader in containers/, which is imported when it is first needed.
_CONTAINERS = {
    b"PAR1\x15": "arrow:Parquet",
    b"ARROW1\0": "arrow:Arrow",
    b"\xff\xff\xff\xff": "arrow:Arrow",
    b"PK\x03\x04": "archives:Archive",
    b"\x89HDF": "hdf5:Hdf5",
    b"MATLAB 5.0 MAT": "matlab:Matlab",
    **dict.fromkeys((b"MATLAB 7.0 MAT", b"MATLAB 7.3 MAT"), "matlab:Matlab73"),
}
_EXPORT = "Export the samples as CSV or .npy"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password. Save it as .xlsx or CSV (File > Save As)",
    b"FEA1\0": f"a Feather file of version 1. {_EXPORT}",
    b"SQLite format 3\0": f"an SQLite database. {_EXPORT}",
    b"%PDF-": f"a PDF document. {_EXPORT}",
    **dict.fromkeys((b"CDF\x01", b"CDF\x02"), f"a netCDF-3 file. {_EXPORT}"),
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"), "an R data file. Export the samples with write.csv"),
    **dict.fromkeys((b"\x80\x04\x95", b"\x80\x05\x95"), f"a Python pickle. {_EXPORT}"),
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Pipe it through zstdcat",
}
_SIGNATURES = (*SIGNATURES, *_CONTAINERS, NPY_MAGIC, *BYTE_ORDER_MARKS, *_UNREADABLE)
_UNFINISHED_SIGNATURES = {magic[:length] for magic in _SIGNATURES for length in range(len(magic))}


def needs_seeking(start: bytes, options: ReadOptions) -> bool:
    """Whether a file that begins so is best handed over whole, to `decode_file`."""
    # Raw floats may well begin with all bits set, which is a NaN.
    is_raw_nan = options.format in RAW_FORMATS and start.startswith(b"\xff")
    return start.startswith(tuple(_CONTAINERS)) and not is_raw_nan


def decode_file(file: BinaryIO, options: ReadOptions, choices: Choices) -> Events:
    """For a whole file that `needs_seeking`."""
    file.seek(0)
    start = file.read(_SIGNATURE_BYTES)
    name = next(name for magic, name in _CONTAINERS.items() if start.startswith(magic))
    yield from pkgutil.resolve_name(f"streamci.formats.containers.{name}")(options, choices).read_file(file)


def decode(source: Source, options: ReadOptions, choices: Choices) -> Events:
    while (len(source) < 2 or source.peek(_SIGNATURE_BYTES) in _UNFINISHED_SIGNATURES) and (yield from source.more()):
        pass
    if not (start := source.peek(_SIGNATURE_BYTES)):
        return
    if compression := compression_of(start):
        if outer := choices.get("compression"):
            raise Refusal(f"this is compressed twice. Pipe it through {UNPACKERS[str(outer)]}")
        choices["compression"] = compression
        yield from decode(Source(expanded(source.rest(), compression)), options, choices)
        return
    if needs_seeking(start, options):
        yield from decode_file((yield from _held(source)), options, choices)
        return
    is_raw = options.format in RAW_FORMATS
    for magic, description in _UNREADABLE.items():
        # One file of raw floats in millions would begin with a three-byte signature by chance.
        if start.startswith(magic) and not (is_raw and len(magic) < 4):
            raise Refusal(f"this is {description}")
    options.refuse(["sheet"], "no workbook")
    if start.startswith(NPY_MAGIC) or options.format == "npy":
        wrong_format = ["format"] * (options.format != "npy")
        options.refuse([*wrong_format, "extract", "skip_lines", "failed", "suffixes", "dataset"], "a .npy file")
        yield from decode_npy(source, options, choices)
    else:
        yield from (decode_raw if is_raw else decode_text)(source, options, choices)


def _held(source: Source) -> Step[BinaryIO]:
    held = io.BytesIO()
    for data in source.rest():
        if data is None:
            yield None
        elif held.write(data) and held.tell() > MAX_HELD_BYTES:
            problem = f"a file of this format can be piped or compressed only up to {MAX_HELD_BYTES >> 20} MiB"
            raise Refusal(f"{problem}. Save it as a plain file, and name that")
    return held
