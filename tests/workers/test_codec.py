import itertools
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, streamci

from streamci import SampleError
from streamci.tickets.requests import LostRequestError, Request, SampleRules
from streamci.workers.codec import MAX_LINE, Decoder

CASES = sorted((ROOT / "spec/conformance").glob("*/*.reply"))
REQUEST = Request(count=4, seed=12345, id=7)


def outcome(pieces, outputs=1, bounds=None):
    decoder = Decoder(SampleRules(outputs, bounds))
    decoder.expect(REQUEST)
    try:
        for piece in pieces:
            if reply := decoder.feed(piece):
                return "accept", reply
        decoder.close()
    except LostRequestError as error:
        return error.code, str(error)
    except SampleError as error:
        return "bad_value", str(error)


def cut(data, places):
    return [data[a:b] for a, b in itertools.pairwise([0, *sorted(places), len(data)])]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.parent.name}/{case.stem}")
def test_conformance_case(case):
    data, pairs = case.read_bytes(), case.stem.startswith("pairs")
    code, reply = outcome([data], 1 + pairs)
    assert code == case.parent.name
    assert outcome(cut(data, range(len(data))), 1 + pairs) == (code, reply)
    if code == "accept":
        assert reply.summary.count == 4
        assert reply.summary.mean == pytest.approx((1, 30) if pairs else 1)
        assert reply.summary.variance == pytest.approx((163 / 24, 1400 / 3) if pairs else 163 / 24)


def test_the_manual_defines_every_code_that_has_cases():
    manual = (ROOT / "spec/reference/protocol.md").read_text()
    codes = {case.parent.name for case in CASES} - {"accept"}
    assert len(codes) >= 10
    assert all(f"`{code}`" in manual for code in codes)


@pytest.mark.slow
@pytest.mark.parametrize("code", ["too_few", "not_a_number", "bad_value"])
def test_the_command_names_the_code(code):
    data = next(case for case in CASES if case.parent.name == code).read_bytes().replace(b"end 7", b"end 0")
    done = streamci("serve", "--stdio", "--abs-tol", 1, "--batch-size", 4, input=data)
    assert done.returncode == 1
    assert f"[{code}]".encode() in done.stderr


FRAGMENTS = st.one_of(
    st.sampled_from(
        [b"\n", b"\r\n", b" ", b"end 7\n", b"end ", b"error ", b"binary 2\n", b"moments 1 ", b"nan", b"1e"]
    ),
    st.floats().map(lambda value: b"%r\n" % value),
    st.floats().map(lambda value: struct.pack("<d", value)),
    st.integers(-3, 9).map(lambda value: b"%d " % value),
    st.binary(max_size=5),
)


@st.composite
def damaged_cases(draw):
    data = draw(st.sampled_from(CASES)).read_bytes()
    place = draw(st.integers(0, len(data)))
    return data[:place] + draw(FRAGMENTS) + data[place + draw(st.integers(0, 2)) :]


@pytest.mark.slow
@settings(max_examples=1500)
@given(
    st.one_of(st.lists(FRAGMENTS, max_size=14).map(b"".join), damaged_cases()),
    st.lists(st.integers(0, 120), max_size=8),
    st.integers(1, 2),
    st.sampled_from([None, (-2, 3)]),
)
def test_any_bytes_split_anywhere_give_the_same_outcome(data, places, outputs, bounds):
    pieces = cut(data, [min(place, len(data)) for place in places])
    assert outcome(pieces, outputs, bounds) == outcome([data], outputs, bounds)


def test_an_endless_line_is_refused_at_the_limit():
    pieces = iter([b"1" * 65_536] * 1000)
    assert outcome(pieces)[0] == "line_too_long"
    assert (1000 - len(list(pieces))) * 65_536 <= MAX_LINE + 65_536


def test_a_value_outside_the_bounds_is_refused_in_every_form():
    for case in CASES:
        if case.parent.name == "accept" and not case.stem.startswith("pairs"):
            assert outcome([case.read_bytes()], bounds=(-2, 4))[0] == "bad_value"


def test_messages_carry_no_terminal_escapes():
    code, message = outcome([b"error \x1b[2Jgone\n"])
    assert code == "sampler_error"
    assert "\x1b" not in message
