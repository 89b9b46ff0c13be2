"""Which columns of a table hold the samples, and which the other flags name."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs

from streamci.formats.notes import Doubt, Refusal, listed, shown
from streamci.formats.options import ReadOptions, flag_of
from streamci.samples.saved import ID_COLUMN, bookkeeping_in

_INDEX_NAME = re.compile(
    r"(?:rep|replication|replicate|run|trial|iter|iteration|row|sample|obs|sim)[ _.]?(?:id|no\.?|nr|number|#)"
    r"|rep|replication|replicate|run|trial|iter|iteration|row|index|idx|id|seed|unnamed: 0"
)
MAX_COLUMNS = 100_000
# The checks look at so many outputs, and so many other columns.
MOST_WATCHED = 50


@attrs.frozen
class Columns:
    """A table's names, with "" for none, and the positions of the columns that the flags of the same names give."""

    names: Sequence[str]
    chosen: Sequence[int]
    # Whether each number is a value in its own right, as under --flatten.
    is_flat: bool = False
    row_labels: Collection[int] = ()
    # Columns that no flag names, which may label the rows or put them in groups.
    others: Sequence[int] = ()
    where: Sequence[int] = ()
    by: Sequence[int] = ()
    per: Sequence[int] = ()
    pair: Sequence[int] = ()
    id: Sequence[int] = ()
    trials: Sequence[int] = ()

    @property
    def keys(self) -> list[int]:
        """The columns that are needed besides the samples."""
        return [*self.where, *self.by, *self.per, *self.pair, *self.id, *self.trials]

    def label(self, position: int) -> str:
        return self.names[position] or str(position + 1)


def fold(name: str) -> str:
    """`name` without the differences of case, width and spacing that a person would overlook."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_position(column: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,18}", column))


def is_row_number_name(name: str) -> bool:
    return bool(name and _INDEX_NAME.fullmatch(fold(name)))


def choose_columns(
    names: Sequence[str],
    options: ReadOptions,
    line: int | None = None,
    row_labels: Collection[int] = (),
    padding: Collection[int] = (),
    not_numbers: Mapping[int, str] | None = None,
    not_labels: Collection[int] = (),
) -> Columns:
    """Find the columns that the flags name. A format with types says which cannot be samples, and what they hold."""
    everywhere = list(range(len(names)))
    keys = {
        role: [_find_column(name, names, everywhere, line, flag_of(role)) for name in given]
        for role, given in options.key_columns().items()
    }
    named = {position for positions in keys.values() for position in positions}
    saved = [names.index(name) for name in bookkeeping_in(names)]
    left_out = {*row_labels, *padding, *(() if options.columns else [*named, *saved])}
    chosen = _sample_columns(names, options, line, [at for at in everywhere if at not in left_out])
    for role in (role for role, positions in keys.items() if {*positions} & {*chosen}):
        problem = f"{flag_of(role)} selects by the samples themselves, which would bias the answer"
        raise Refusal(f"{problem}. Name a column that was fixed before the run, such as its scenario", line)
    for position in chosen:
        if kind := (not_numbers or {}).get(position):
            what = f"the column {shown(names[position])}" if names[position] else "the array"
            raise Refusal(f"{what} holds {kind}, not real numbers. Save the samples as floats")
    others = sorted({*everywhere} - {*chosen, *named, *not_labels, *saved})
    if saved and not options.flatten:
        keys.setdefault("id", [names.index(ID_COLUMN)])
    return Columns(names, chosen, options.flatten, row_labels, others, **keys)


def lone_column() -> Columns:
    """The columns of a plain list of numbers."""
    return Columns([""], [0], is_flat=True)


def _sample_columns(names: Sequence[str], options: ReadOptions, line: int | None, data: list[int]) -> list[int]:
    if wanted_names := options.columns or _outputs_by_name(names, data, options):
        chosen = [_find_column(column, names, data, line) for column in wanted_names]
        if len(set(chosen)) < len(chosen):
            raise Refusal("--column names the same column twice", line)
        return chosen
    wanted = "one with --column" if options.width == 1 else f"{options.width} by repeating --column"
    advice = f"Choose {wanted} (a name or a number): {_listed(names, data)}"
    if not data or (len(data) != options.width and not options.flatten):
        advice += "" if options.key_columns() else ". Use --flatten if every number is a sample"
        raise Refusal(f"{len(data)} column(s) may hold the samples. {advice}", line)
    for name in filter(is_row_number_name, (names[position] for position in data)):
        raise Refusal(f"the column '{name}' looks like a row number, not a result. {advice}", line)
    return data


def misnamed_outputs(options: ReadOptions, table: Columns) -> Iterator[Doubt]:
    """The doubt about outputs whose names go against those of the columns that they are read from."""
    columns = list(map(table.label, table.chosen))
    names = set(map(fold, columns))
    for output, column in zip(options.outputs, columns, strict=False):
        is_named = fold(output) != fold(column) and not (is_position(column) or is_position(output))
        if is_named and (fold(output) in names or options.outputs_from_ratio):
            yield Doubt(
                "column_in_doubt",
                f"the output {shown(output)} is read from the column {shown(column)}, because of its position. Use the "
                "columns' own names, or give --outputs in the order in which the columns are read",
            )
            return


def _outputs_by_name(names: Sequence[str], data: list[int], options: ReadOptions) -> tuple[str, ...]:
    """The outputs, unless their order can stand: a header in another order must not swap them unnoticed."""
    found, outputs = [fold(names[position]) for position in data], [fold(name) for name in options.outputs]
    places = {name: place for place, name in enumerate(found)}
    named = [places[name] == place for place, name in enumerate(outputs) if name in places]
    return options.outputs if not options.flatten and (len(named) == len(outputs) or not all(named)) else ()


def _find_column(column: str, names: Sequence[str], data: list[int], line: int | None, flag: str = "--column") -> int:
    """The position of the column that `flag` gives by name or number. A number must be among `data`."""
    named = [position for position, name in enumerate(names) if name == column]
    named = named or [position for position, name in enumerate(names) if name and fold(name) == fold(column)]
    numbered = int(column) - 1 if is_position(column) else -1
    if len(named) > 1:
        raise Refusal(f"several columns are called '{column}': {_listed(names, named)}. Give a number", line)
    if named and numbered in data and numbered != named[0]:
        # With enough zeros in front, a position is no column's name.
        zeros = "0" * (1 + max(len(name) - len(name.lstrip("0") or "0") for name in names if name))
        raise Refusal(
            f"{flag} {column} may mean position {column}, or the column of that name at position {named[0] + 1}. "
            f"Write {zeros}{numbered + 1} for the one or {zeros}{named[0] + 1} for the other",
            line,
        )
    if named or numbered in data:
        return named[0] if named else numbered
    if numbered < 0 and not any(names):
        raise Refusal(
            f"no header above this row names its {len(names)} cell(s), so there is no column '{column}'. "
            f"Give {flag} a number",
            line,
            ", or use --skip-lines if the table starts further down",
        )
    problem = "holds row labels, not samples" if 0 <= numbered < len(names) else "is not there"
    advice = "" if column.isascii() else ". If the names look garbled, give --encoding"
    raise Refusal(f"the column '{column}' {problem}. {flag} can be {_listed(names, data)}{advice}", line)


def _listed(names: Sequence[str], positions: list[int]) -> str:
    return listed(f"{at + 1} {names[at][:60]!r}" if names[at] else str(at + 1) for at in positions)
