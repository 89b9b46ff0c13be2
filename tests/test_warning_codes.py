"""The page of warnings lists exactly the codes in the source, and says truly which put a result in doubt."""

import ast
import re

from support import ROOT

from streamci import StreamCIWarning
from streamci.formats.options import DOUBTS
from streamci.report import doubts

PAGE = (ROOT / "spec/reference/warnings.md").read_text()
ROWS = re.findall(r"^\| `(\w+)` \| .+ \| (yes|no) \| .+ \|$", PAGE, re.MULTILINE)
MAKERS = {"StreamCIWarning", "Doubt", "doubt", "warning"}


def text_of(node):
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def codes_in(source):
    """A code is the first argument of a call that makes a warning, or the first half of a pair (code, message)."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[code, *_]) if name in MAKERS:
                if text_of(code):
                    yield text_of(code)
            case ast.Tuple(elts=[code, message]) if not text_of(message).isidentifier():
                if re.fullmatch(r"[a-z]+(_[a-z]+)+", text_of(code)):
                    yield text_of(code)


def test_each_way_of_making_a_warning_is_found():
    source = 'StreamCIWarning("a", m); Doubt("b", m); x.doubt("c", m); x.warning("d", m); ("e_f", f"{m}"); ("g_h", "i")'
    assert set(codes_in(source)) == {"a", "b", "c", "d", "e_f"}


def test_the_page_lists_every_code_and_no_other():
    raised = {code for path in (ROOT / "streamci").rglob("*.py") for code in codes_in(path.read_text())}
    assert {code for code, _ in ROWS} == raised
    assert {*DOUBTS, *doubts._DOUBTS, *doubts._HARMLESS} <= raised


def test_the_page_says_which_codes_put_a_result_in_doubt():
    assert ROWS
    assert [code for code, mark in ROWS if (mark == "yes") != bool(doubts.reasons([StreamCIWarning(code, "")]))] == []
