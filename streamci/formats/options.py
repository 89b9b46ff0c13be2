"""What the user can say about how a file is to be read."""

import re
from collections.abc import Iterable

import attrs

from streamci.errors import PlanError, StreamCIWarning
from streamci.formats.notes import Refusal

RAW_FORMATS = ("float64", "float32")
FORMATS: tuple[str, ...] = ("text", "json", "npy", *RAW_FORMATS)
SUFFIXES = ("spice", "si")
REDUCTIONS = ("mean", "sum", "min", "max", "last")
# The doubts about reading, which a user who has checked the file may accept.
DOUBTS = (
    *("pooled_groups", "repeated_runs", "missing_code", "other_spelling", "uneven_trials", "failed_runs"),
    *("missing_runs", "copied_files"),
    *("blank_lines", "summary_row", "comment_or_row", "column_in_doubt", "sign_in_doubt", "suffix_left_out"),
    "order_not_checked",
)

_CHOICES = {"suffixes": SUFFIXES, "reduce": REDUCTIONS, "format": FORMATS, "decimal": (".", ",")}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_TEXT_ONLY = ("decimal", "delimiter", "extract", "encoding", "skip_lines", "failed", "suffixes")
_OF_TABLES = ("columns", "where", "by", "per", "pair", "id", "trials")
_CANNOT_GO_WITH = {
    "flatten": _OF_TABLES,
    "extract": (*_OF_TABLES, "flatten", "delimiter"),
    # The trials of all rows are taken to be independent.
    "trials": ("per",),
    "format json": ("decimal", "delimiter", "extract"),
    "format npy": _TEXT_ONLY,
    **{f"format {raw}": (*_TEXT_ONLY, *_OF_TABLES, "dataset", "sheet") for raw in RAW_FORMATS},
}


def extract_width(pattern: str) -> int:
    """The number of outputs that each match of an --extract pattern gives."""
    return _compiled("--extract", pattern).groups or 1


def flag_of(option: str) -> str:
    return {"columns": "--column", "pair": "--id"}.get(option, f"--{option.replace('_', '-')}")


def _compiled(flag: str, pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise PlanError(f"{flag} '{pattern}' is not a valid regular expression: {error}") from None


def _delimiter_character(given: str | None) -> str | None:
    return given and _DELIMITER_NAMES.get(given.lower(), given)


@attrs.frozen(kw_only=True)
class ReadOptions:
    """The reading flags. `width` is how many numbers make one sample; None leaves a choice to the reader."""

    columns: tuple[str, ...] = ()
    flatten: bool = False
    decimal: str | None = None
    delimiter: str | None = attrs.field(default=None, converter=_delimiter_character)
    encoding: str | None = None
    format: str | None = None
    extract: str | None = None
    skip_lines: int | None = None
    sheet: str | None = None
    dataset: str | None = None
    # Pairs of a column and the value that it must have for a row to be read.
    where: tuple[tuple[str, str], ...] = ()
    # A regular expression found in each line that stands for one failed run.
    failed: str | None = None
    # Whose scale suffixes the numbers may carry, as in "972p".
    suffixes: str | None = None
    # Numbers or texts that stand for a failed run, and the codes of doubts that the user has checked.
    missing: tuple[str, ...] = ()
    accept: tuple[str, ...] = ()
    # Columns to give beside the samples: each row's scenario, its run, a label by which to pair it with a row of
    # another scenario, its id as an exact whole number, and the number of trials whose events it counts.
    by: tuple[str, ...] = ()
    per: str | None = None
    pair: str | None = None
    id: str | None = None
    trials: str | None = None
    # Whether the rows count in the order in which they come, so that their numbers must show no gaps or disorder.
    in_order: bool = False
    # How the rows of one run become its sample; None for their mean.
    reduce: str | None = None
    # Whether a missing value or a failed run is passed on as NaN, for the plan to judge, or refused.
    keep_missing: bool = False
    width: int = 1
    # The outputs' names, which choose the columns if the file has them and the user chose none.
    outputs: tuple[str, ...] = ()
    # Whether those come from --ratio alone, and so are meant as the file's own names and not as new ones.
    outputs_from_ratio: bool = False

    def __attrs_post_init__(self) -> None:
        self._check_each()
        self._check_together()

    @property
    def is_explicit(self) -> bool:
        """Whether the user has said which numbers are the samples."""
        return bool(self.columns or self.flatten or self.extract or self.format in RAW_FORMATS)

    def description(self) -> list[object]:
        """The options that say which numbers are the samples. A saved run keeps a digest of this.

        Options that are not given add nothing, so that runs saved before they existed are still recognised.
        """
        later = {
            "where": sorted(self.where),
            **{name: getattr(self, name) for name in ("failed", "suffixes", "sheet", "dataset", "missing", "id")},
        }
        return [self.columns, self.extract, *([name, value] for name, value in later.items() if value)]

    def key_columns(self) -> dict[str, list[str]]:
        """The columns that are needed besides the samples, by the option that names them."""
        single = {role: [name] for role in ("per", "pair", "id", "trials") if (name := getattr(self, role)) is not None}
        named = {"where": [name for name, _ in self.where], "by": list(self.by), **single}
        return {role: names for role, names in named.items() if names}

    def has_failed(self, text: str) -> bool:
        return self.failed is not None and bool(re.search(self.failed, text))

    def warning(self, code: str, message: str) -> StreamCIWarning:
        """A doubt as a warning. One that is accepted stays as a note."""
        if code in self.accept:
            return StreamCIWarning("accepted", f"Accepted by --accept {code}: {message}")
        return StreamCIWarning(code, message)

    def refuse(self, names: Iterable[str], description: str) -> None:
        """An option that means nothing to a format is refused, as the user expects it to have an effect."""
        for name in names:
            if getattr(self, name):
                raise Refusal(f"this is {description}. Leave out {flag_of(name)}")

    def _check_each(self) -> None:
        if self.failed is not None and _compiled("--failed", self.failed).pattern in ("", ".", ".*", ".+"):
            raise PlanError("--failed would match every line. Give words that only a failed run prints")
        for option, known in _CHOICES.items():
            if (given := getattr(self, option)) not in (None, *known):
                raise PlanError(f"{flag_of(option)} must be one of {', '.join(map(repr, known))}, not {given!r}")
        if unknown := set(self.accept) - set(DOUBTS):
            raise PlanError(f"--accept takes a doubt about reading, not '{min(unknown)}': {', '.join(DOUBTS)}")
        if self.width < 1:
            raise PlanError(f"a sample has at least one number, not {self.width}")
        if self.skip_lines is not None and self.skip_lines < 0:
            raise PlanError(f"--skip-lines must be 0 or more, not {self.skip_lines}")
        if self.delimiter is not None and not re.fullmatch(r"[\t !#-*,/:-@\[-`{-~]", self.delimiter):
            raise PlanError(
                "--delimiter must be 'tab', 'space' or one punctuation mark that is no part of a number, "
                f"not '{self.delimiter}'"
            )
        if not all(column.strip() for column in self.columns):
            raise PlanError("--column needs a name or a number")
        try:
            b"1".decode("utf-8" if self.encoding is None else self.encoding, "replace")
        except (LookupError, ValueError):
            raise PlanError(f"--encoding '{self.encoding}' is no text encoding, such as utf-8 or cp1252") from None

    def _check_together(self) -> None:
        given = [field.name for field in attrs.fields(ReadOptions) if getattr(self, field.name) not in (None, (), 0)]
        for option in (*given, f"format {self.format}"):
            for other in (each for each in _CANNOT_GO_WITH.get(option, ()) if each in given):
                raise PlanError(f"{flag_of(option)} cannot be used with {flag_of(other)}. Leave out one of them")
        if self.reduce and self.per is None:
            raise PlanError("--reduce says how the rows of one run become its sample. Name the runs' column with --per")
        if len({name for name, _ in self.where}) < len(set(self.where)):
            raise PlanError("--where gives one column two values, and no row can have both. Read one at a time")
        if self.columns and len(self.columns) != self.width:
            raise PlanError(f"--column is given {len(self.columns)} time(s) for {self.width} output(s)")
        if self.extract is not None and (groups := extract_width(self.extract)) != self.width:
            raise PlanError(
                f"--extract has {groups} group(s) for {self.width} output(s); "
                "write (?:...) for a group that is not a value"
            )
        for name, group in re.compile(self.extract or "").groupindex.items():
            if name in self.outputs and self.outputs[group - 1] != name:
                raise PlanError(f"--extract has '{name}' as group {group}, but --outputs has it elsewhere")
