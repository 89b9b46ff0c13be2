"""Reading real files, and running the command on them, in this process: starting another costs far more."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from streamci.cli.main import streamci
from streamci.errors import SampleError
from streamci.files.whole import read_whole
from streamci.formats.options import ReadOptions


def whole(path, *columns, **options):
    """The values in a file, row after row, and what is known of it."""
    values = []
    reading = ReadOptions(columns=columns, **{"width": len(columns) or 1} | options)
    read = read_whole(str(path), reading, lambda batch: values.extend(batch.values.ravel().tolist()), lambda _: None)
    return values, SimpleNamespace(warnings=read.reader.warnings, what_was_read=read.what_is_read())


def values_in(path, *columns, **options):
    """With None for a missing value, so that lists can be compared."""
    return [None if np.isnan(value) else value for value in whole(path, *columns, **options)[0]]


def refusal_of(path, *columns, **options):
    with pytest.raises(SampleError) as caught:
        whole(path, *columns, **options)
    return str(caught.value)


def command(*arguments):
    """What the command prints with --json. Its errors are raised."""
    name, *rest = map(str, arguments)
    return json.loads(CliRunner().invoke(streamci, [name, "--json", *rest], catch_exceptions=False).stdout)


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


def lines(values):
    return "".join(f"{value!r}\n" for value in np.asarray(values).tolist())
