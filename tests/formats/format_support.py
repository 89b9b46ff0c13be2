"""Reading bytes as a driver would, in pieces of any size."""

import itertools
from typing import NamedTuple

from streamci.errors import SampleError
from streamci.formats.options import ReadOptions
from streamci.formats.reader import Reader


class Outcome(NamedTuple):
    values: list[float]
    error: str | None


def reader_for(*, column=(), **options):
    columns = (column,) if isinstance(column, str) else tuple(column)
    options.setdefault("width", len(columns) or 1)
    return Reader(ReadOptions(columns=columns, **options), "data")


def flat(batches):
    return [value for batch in batches for value in batch.values.ravel().tolist()]


def run(reader, data, cuts=()):
    data = data.encode() if isinstance(data, str) else data

    def blocks():
        for start, end in itertools.pairwise([0, *sorted(cuts), len(data)]):
            yield from reader.feed(data[start:end])
        yield from reader.finish()
        yield from reader.take_unterminated()

    values = []
    try:
        for block in blocks():
            values += flat([block])
    except SampleError as error:
        return Outcome(with_none(values), str(error))
    return Outcome(with_none(values), None)


def outcome(data, **options):
    """What `data` gives, having checked that it gives the same in small pieces."""
    data = data.encode() if isinstance(data, str) else data
    whole = run(reader_for(**options), data)
    step = 1 if len(data) < 2000 else len(data) // 41
    in_pieces = run(reader_for(**options), data, range(0, len(data), step))
    assert in_pieces == whole, (in_pieces.error, whole.error)
    return whole


def read(data, **options):
    values, error = outcome(data, **options)
    assert error is None, error
    return values


def refusal(data, **options):
    error = outcome(data, **options).error
    assert error is not None
    return error


def choices(data, **options):
    reader = reader_for(**options)
    assert run(reader, data).error is None
    return reader.choices()


def assert_says(message, line, *phrases):
    assert message.startswith(f"data, line {line}: " if line else "data: "), message
    for phrase in phrases:
        assert phrase in message, message


def warned(data, **options):
    """The values of `data` and its warnings by code, having checked that small pieces give the same."""
    found = []
    for cuts in ((), range(0, len(data), 1 if len(data) < 2000 else len(data) // 41)):
        reader = reader_for(**options)
        values, error = run(reader, data, cuts)
        assert error is None, error
        found.append((values, {warning.code: warning.message for warning in reader.warnings}))
    assert found[0] == found[1], found
    return found[0]


def quietly(data, **options):
    """The values of `data`, with None for a missing one, having checked that there is no warning."""
    values, warnings = warned(data, **options)
    assert warnings == {}, warnings
    return values


def with_none(values):
    return [None if value != value else value for value in values]
