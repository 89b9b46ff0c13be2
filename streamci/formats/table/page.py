"""What a decoder says of its table before the rows, and the blank lines among rows that people have laid out."""

from collections.abc import Iterator

import attrs

from streamci.formats.notes import Choices, Doubt
from streamci.formats.table.block import Block
from streamci.formats.table.columns import Columns
from streamci.formats.table.notation import Notation

# Python's csv module on Windows is apt to put a blank line after every row. Nulls do not keep that up for so long.
_SPACED_ROWS = 10


@attrs.frozen(kw_only=True)
class Page:
    """How a table lies in a text file or on a sheet, where other lines may stand among its rows."""

    header_line: int | None
    # Cells at the end of a row that are empty in the first row, and not read, may be left out.
    fewest_cells: int
    # Columns with no name and no content, which were left out on the understanding that they stay empty.
    padding: tuple[int, ...]
    # Whether the samples were chosen by name. Only then can another table be told from more of this one.
    by_name: bool
    # The header with its rows of units, and the lines above it. Both come again where files were joined.
    header_texts: frozenset[str]
    titles: frozenset[str]
    # A blank line above the rows that may be a missing value, and how many it takes to suspect that below them.
    null_above: int | None
    nulls_at_end: int | None


@attrs.frozen
class Heading:
    """The columns of a table. Where cells are text, `notation` reads them; stored numbers need none."""

    columns: Columns
    notation: Notation | None = None
    page: Page | None = None


class BlankLines:
    """Is told of each blank line and each row. Warns where the blank lines may be nulls, as Polars writes those."""

    def __init__(self, page: Page, width: int, choices: Choices) -> None:
        self._page, self._width, self._choices = page, width, choices
        # How many blank lines have come since the last row.
        self.since_row = 0
        # The first of those that could be a null, and the first such line that a row has followed.
        self._possible_null: int | None = None
        self._first_null = page.null_above
        self._rows, self._is_double_spaced = 0, True
        choices.late_checks.append(self._doubts)

    def note_blank(self, line: int, cells: int = 0, count: int = 1) -> None:
        self._choices.count("empty_rows", count)
        self.since_row += count
        self._is_double_spaced &= cells < 2
        if self._width in (1, cells):
            self._possible_null = self._possible_null or line

    def note_row(self) -> None:
        self._first_null = self._first_null or self._possible_null
        self._is_double_spaced &= self.since_row == (self._rows > 0)
        self._rows += 1
        self.note_other_text()

    def note_block(self, block: Block) -> None:
        if block.blanks_above is None:
            self.note_row()
            self._is_double_spaced &= len(block) == 1
            return
        for place, blanks in zip(block.places.tolist(), block.blanks_above.tolist(), strict=True):
            if blanks:
                self.note_blank(place - blanks, count=blanks)
            self.note_row()

    def note_other_text(self) -> None:
        """The blank lines since the last row only set it off from a header or a footer."""
        self.since_row, self._possible_null = 0, None

    def _doubts(self) -> Iterator[Doubt]:
        fewest = self._page.nulls_at_end
        line = self._first_null or (self._possible_null if fewest and self.since_row >= fewest else None)
        if line is None or (self._is_double_spaced and self._rows >= _SPACED_ROWS and self.since_row < 2):
            return
        pattern, quiet = ("^$", "; --flatten confirms that they are not") if self._width == 1 else (r"^\W+$", "")
        yield Doubt(
            "blank_lines",
            "blank lines among the samples were passed over, starting here. If they are missing values, as "
            f"Polars writes them, that can bias the answer: declare them with --failed '{pattern}'{quiet}",
            line,
        )
