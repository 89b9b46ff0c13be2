"""What the label of a row says about it: a sample, a summary such as "Mean", or a comment."""

import enum
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from streamci.formats.notes import Doubt, shown
from streamci.formats.table.block import Block, Row
from streamci.formats.table.columns import Columns, is_row_number_name

# In lower case. None may end as an id does, since `Block.words` may pass over such labels.
_SURE_WORDS = (
    r"(?:grand |sub)?totals?|sum|mean|average|avg|median|std|stdev|variance|overall"
    r"|summe|gesamt|mittelwert|moyenne|somme|totale|promedio"
)
# These also occur as the names of people, places and policies.
_POSSIBLE_WORDS = (
    r"(?:sample )?(?:std?|standard)[ ._-]*(?:dev(?:iation)?|err(?:or)?)(?:\.[sp])?|s\.?[de]|sem|var|count|n"
    r"|min(?:imum)?|max(?:imum)?|range|mode|skew(?:ness)?|kurt(?:osis)?|half[ -]?width|summary"
    r"|(?:sample |overall |grand )(?:mean|average|variance)|(?:mean|average|total|sum) (?:of |value|\()(?:.*[^0-9\n])?"
    r"|(?:[0-9.]+ ?% ?)?(?:ci|conf(?:idence|\.) ?(?:interval|level))(?:[ (][^0-9\n]*(?:[0-9.]+ ?%\)?)?)?"
    r"|[0-9.]+(?:th|st|nd|rd|%)? ?percentile"
    r"|standardabweichung|[ée]cart[ -]type"
)
_SURE = re.compile(rf"(?:{_SURE_WORDS})[ :=.]*")
_SUMMARY = re.compile(rf"(?:{_SURE_WORDS}|{_POSSIBLE_WORDS})[ :=.]*")
# As Google Benchmark puts "_mean" and "_cv" after the name of its runs.
_SUFFIXED = re.compile(rf"(.+)[ _.-](?:{_SURE_WORDS}|stddev|cv)")
_COMMENT = re.compile(r"[#%!](?!N/A)|//")
_DIGIT = re.compile(r"[0-9]")
_LIKE_A_NUMBER = re.compile(r"(?:[-+0-9].*)?[0-9]|(?i:na|nan|inf|true|false)")
_NUMBER_WORDS = ("na", "nan", "inf", "true", "false")
# Finds the labels that are worth judging, among many that are each put after a line feed.
_MAY_MARK = re.compile(rf"\n((?:{_SUMMARY.pattern})(?=\n)|(?:{_COMMENT.pattern}).*|(?=\n))", re.IGNORECASE)
_LABEL_COLUMNS = 3
FAILURE_WORDS = re.compile(
    r"\b(?:errors?|err|fail(?:s|ed|ures?)?|fatal|timeout|timed out|crash(?:ed)?|diverged|killed|abort(?:ed)?"
    r"|segmentation fault|exception|traceback|(?:not|no) converge(?:d|nce)?)\b",
    re.IGNORECASE,
)
# Gives the cells of the first few rows, and raises `NeedMoreLines` at one that has yet to come.
LookAhead = Callable[[], Iterator[list[str]]]


class NeedMoreLines(Exception):
    """The decision at hand depends on a line that has not arrived."""


class RowKind(enum.IntEnum):
    """In rising order of the evidence that a row is no sample."""

    SAMPLE = 0
    # Read, with a warning if only the last few rows are so.
    UNLABELLED = 1
    # Read, with a warning, unless it is one of several that end the table.
    POSSIBLE_SUMMARY = 2
    # Left out if no sample follows it; otherwise read, with a warning.
    LIKELY_SUMMARY = 3
    # Ends the table. It is an error if a sample follows.
    SUMMARY = 4
    # An error, unless a blank line has set it apart from the table.
    NOT_A_ROW = 5


def is_sure_summary(label: str) -> bool:
    return bool(_SURE.fullmatch(label.lower()))


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(label.lower()))


def has_digit(label: str) -> bool:
    return bool(_DIGIT.search(label))


class LabelColumn:
    """A column that is not read, whose later cells are judged against its first. Only a page can have comments."""

    def __init__(self, position: int, columns: Columns, row: Row, *, on_page: bool) -> None:
        first = row.cells[position]
        self.position, self.first_place, self._first = position, row.place, first.lower()
        is_named_so = is_row_number_name(columns.names[position])
        counts_rows = position == 0 and first in ("0", "1")
        # Only on a page can a line that lacks its number be something else than a row.
        self._counts_rows = counts_rows and on_page
        is_index = counts_rows and (on_page or 0 in columns.row_labels)
        self._holds_row_numbers = is_index or (first.isdecimal() and is_named_so)
        # Until a row among the samples turns out to lack one.
        self.expects_label = position == 0 and bool(first)
        self._is_numbered = has_digit(first)
        self._has_comments = on_page and position == 0 and not _COMMENT.match(first)
        self._has_summaries = not is_sure_summary(first)
        # Until labels that may mark a summary have turned up among the samples.
        self.guesses = not is_summary(first)
        # Those that have. Any other label as sure as "Mean" still marks a summary.
        self.counted: set[str] = set()
        self._on_page = on_page

    def judge(self, label: str) -> RowKind:
        is_sure = self._has_summaries and is_sure_summary(label)
        if (is_sure and self._is_numbered) or (self._has_comments and _COMMENT.match(label)):
            return RowKind.SUMMARY
        lower = label.lower()
        if self._counts_rows and not has_digit(label) and lower not in _NUMBER_WORDS:
            # "All" is what pandas calls its margins. Elsewhere it is as likely the name of a policy.
            return RowKind.SUMMARY if label in ("", "All") or is_summary(label) else RowKind.NOT_A_ROW
        if (is_sure and label not in self.counted) or (self.guesses and is_summary(label)):
            is_likely = is_sure or self._is_numbered or lower.startswith(("st", "half", "sample"))
            return RowKind.LIKELY_SUMMARY if is_likely else RowKind.POSSIBLE_SUMMARY
        is_suffixed = (
            lower.startswith(self._first) and (parts := _SUFFIXED.fullmatch(lower)) and parts[1] == self._first
        )
        if self.guesses and (is_suffixed or (self._holds_row_numbers and not _LIKE_A_NUMBER.fullmatch(label))):
            # A record that merely lacks its number is no more likely a summary than a run.
            return RowKind.LIKELY_SUMMARY if label or self._on_page else RowKind.POSSIBLE_SUMMARY
        return RowKind.UNLABELLED if self.expects_label and not label else RowKind.SAMPLE

    def all_mark_samples(self, block: Block) -> bool:
        labels = block.words(self.position, among_numbers=self._holds_row_numbers)
        if len(labels) > 50 and not self._holds_row_numbers:
            joined = "\n".join(["", *labels, ""])
            labels = _MAY_MARK.findall(joined) + re.findall(f"(?i)\n({re.escape(self._first)}[ _.-].*)", joined)
        return all(label.isdecimal() or self.judge(label) is RowKind.SAMPLE for label in labels)


def may_label(columns: Columns, cells: Sequence[str] = ()) -> list[int]:
    """The first few columns of the line, and of the table, which on a sheet may start in any column."""
    gaps = [at for at, cell in enumerate(cells[: min(columns.chosen)]) if not cell and not columns.names[at]]
    left = max(gaps, default=-1)
    near = {*range(_LABEL_COLUMNS), *range(max(left, 0), left + 1 + _LABEL_COLUMNS)}
    return sorted(near.intersection(columns.others) | near.intersection(columns.keys) - {*columns.where})


def label_positions(columns: Columns, rows: LookAhead) -> list[int]:
    """The columns that label the rows, and not a block of statistics that stands beside the table."""
    cells, read = next(rows()), columns.chosen
    gaps = [at for at, cell in enumerate(cells) if not cell and not columns.names[at] and at not in read]
    left = max((at for at in gaps if at < min(read)), default=-1)
    right = min((at for at in gaps if at > max(read)), default=len(cells))

    def is_beside(at: int) -> bool:
        if at + 1 == len(cells) or at + 1 in read or has_digit(cells[at]):
            return False
        may_be = at < left or is_summary(cells[at]) or not (cells[at] or cells[at + 1])
        return at > right or (may_be and _has_own_figures(rows(), at, min(read)))

    return [at for at in may_label(columns, cells) if not is_beside(at)]


def _has_own_figures(rows: Iterable[list[str]], position: int, sample: int) -> bool:
    """Whether the column names statistics that stand in the next one, and both stop while the samples go on."""
    has_figures = False
    for cells in rows:
        label, figure, value = ("".join(cells[at : at + 1]) for at in (position, position + 1, sample))
        if has_figures and value and not (label or figure):
            return True
        has_figures |= bool(figure) and is_summary(label)
    return False


def leading_summaries(row: Row, rows: LookAhead, columns: Columns) -> tuple[int, Doubt | None]:
    """How many rows, from the first on, are summaries such as "Mean", and what to tell the user."""
    labelled = label_positions(columns, rows)
    # pandas numbers the rows that it writes, whatever they are.
    filled = [at for at in labelled if row.cells[at] and not (at in columns.row_labels and row.cells[at] == "0")]
    # Above numbered rows, "All" or no number may mark the margin that pandas adds, or a run like the others.
    for at in {*labelled[:1], *filled[:1]}:
        if row.cells[at] == "All" or not (row.cells[at] or at):
            below = [cells[at : at + 1] for cells in itertools.islice(rows(), 1, 3)]
            if below in ([["0"], ["1"]], [["1"], ["2"]], [["1"]]):
                return 0, counted_anyway([row])
    if not filled or not is_summary(row.cells[filled[0]]):
        return 0, None
    labels: list[str] = []
    for cells in rows():
        label = "".join(cells[filled[0] : filled[0] + 1])
        # A label that comes again is a category, such as the policy "min".
        if label in labels and is_summary(label):
            return 0, None
        if label.isdecimal():
            return len(labels), _passed_over(row, len(labels))
        labels.append(label)
    summaries = list(itertools.takewhile(is_summary, labels))
    if len(summaries) == len(labels):
        return 0, counted_anyway([row]) if len(labels) > 1 else None
    if has_digit(labels[len(summaries)]) or (len(summaries) > 1 and any(map(is_sure_summary, summaries))):
        return len(summaries), _passed_over(row, len(summaries))
    return 0, counted_anyway([row])


def _passed_over(row: Row, count: int) -> Doubt:
    problem = f"{count} summary row(s) above the samples were not read, starting with {shown(row.text)}"
    return Doubt("summaries_left_out", problem, row.place)


def counted_anyway(rows: Sequence[Row]) -> Doubt:
    more = f", as were {len(rows) - 1} like it just below" * (len(rows) > 1)
    advice = "If it is one, remove it or leave it out with --where; if not, say so with --accept summary_row"
    return Doubt(
        "summary_row", f"{shown(rows[0].text)} may be a summary row, but was counted{more}. {advice}", rows[0].place
    )
