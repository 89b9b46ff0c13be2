"""The runs that the user already has, in files or in a data frame, sorted into their scenarios in one pass."""

import os
from collections.abc import Callable, Iterable, Sequence

import attrs

from streamci.errors import SampleError, StreamCIWarning
from streamci.files.bytestream import STDIN, name_of
from streamci.files.digests import Opening
from streamci.files.names import doubts_of_names
from streamci.files.whole import read_whole
from streamci.formats.frames import frame_reader
from streamci.formats.options import ReadOptions
from streamci.formats.table.parts import PartWatch, unlike_inputs
from streamci.formats.table.samples import Batch
from streamci.formats.table.scenarios import Key, ScenarioRows, Scenarios
from streamci.samples.rows import BadSampleError
from streamci.samples.saved import ID_COLUMN
from streamci.watches.repeats import repeat_warning

Take = Callable[[ScenarioRows], object]


@attrs.frozen
class RunsRead:
    """What is known once all the runs have been read."""

    # For each scenario in the order of first appearance, its cells in the columns of `by`. With none, one empty key.
    keys: list[Key]
    # The names of the columns of all the inputs.
    names: frozenset[str]
    warnings: tuple[StreamCIWarning, ...]
    # Under `pair`, the cell that each id stands for.
    pair_labels: list[str]

    @property
    def are_saved_samples(self) -> bool:
        """Whether a run saved them, so that their number depends on their values."""
        return ID_COLUMN in self.names


def read_files(paths: Sequence[str], options: ReadOptions, take: Take, note: Callable[[str], None]) -> RunsRead:
    """Hands `take` all the samples of these inputs, as of one table. `note` gets sentences for standard error."""
    for path in paths:
        if path != STDIN and not os.path.exists(path):
            raise SampleError(f"There is no file {path}. Check its name.")
    scenarios, parts = Scenarios(options), PartWatch(options.outputs)
    warnings, repeats, names, columns_noted = list[StreamCIWarning](), list[str](), set[str](), set[str]()
    # The name of the first input with each opening, and with each inode.
    first_with: dict[object, str] = {}

    def take_batch(batch: Batch) -> None:
        _hand_over(scenarios.add(batch), scenarios, options, take)
        if len(paths) > 1:
            for opening in openings:
                opening.add(batch.values)
            if not _is_regrouped(options):
                parts.add(batch.values)

    for path in paths:
        parts.begin(name_of(path))
        scenarios.begin_input()
        openings = Opening(), Opening(is_rough=True)
        source = read_whole(path, options, take_batch, note, columns_noted)
        if not source.rows:
            raise SampleError(f"{source.name} holds no samples. `streamci inspect` shows how a file is read.")
        warnings += source.reader.warnings
        names.update(source.reader.names)
        # The inode knows a file whose samples are too few or too alike to know it by.
        likenesses: dict[object, str] = {source.stream.inode: "is the same file as"}
        likenesses |= {each.digest: "begins with the same samples as" for each in openings}
        for identity, relation in likenesses.items():
            if identity in first_with:
                repeats.append(f"The input {source.name} {relation} {first_with[identity]}.")
            elif identity:
                first_with[identity] = source.name
    if options.per is not None:
        note(f"each sample is the {options.reduce or 'mean'} value of the rows that have the same {options.per!r}.")
    _hand_over(scenarios.finish(), scenarios, options, take)
    warnings += [*scenarios.warnings, *map(repeat_warning, repeats[:1])]
    warnings += [*unlike_inputs(parts, options), *doubts_of_names(paths, options)]
    return RunsRead(scenarios.keys, frozenset(names), tuple(warnings), scenarios.pair_labels)


def read_frame(frame: object, options: ReadOptions, take: Take) -> RunsRead:
    """The same for a data frame of pandas, Polars or pyarrow, a dict of columns, or a record array."""
    scenarios, reader, rows = Scenarios(options), frame_reader(frame, options), 0
    for batch in reader.finish():
        try:
            _hand_over(scenarios.add(batch), scenarios, options, take)
        except BadSampleError as error:
            raise BadSampleError(rows + error.index, error.fault) from None
        rows += len(batch.values)
    _hand_over(scenarios.finish(), scenarios, options, take)
    warnings = (*reader.warnings, *scenarios.warnings)
    return RunsRead(scenarios.keys, frozenset(reader.names), warnings, scenarios.pair_labels)


def _is_regrouped(options: ReadOptions) -> bool:
    return bool(options.by or options.per or options.trials)


def _hand_over(samples: Iterable[ScenarioRows], scenarios: Scenarios, options: ReadOptions, take: Take) -> None:
    """The index of a refused sample tells nothing once the rows have been regrouped."""
    for rows in samples:
        try:
            take(rows)
        except BadSampleError as error:
            if not _is_regrouped(options):
                raise
            key = scenarios.keys[rows.scenario]
            cells = ", ".join(f"{name}={cell}" for name, cell in zip(options.by, key, strict=True))
            raise SampleError(f"A sample{f' of {cells}' * bool(cells)} {error.fault}") from None
