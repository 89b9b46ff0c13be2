"""The columns of a file of saved samples, which those who write it and those who read it agree on."""

from collections.abc import Sequence

ID_COLUMN, SEED_COLUMN, UNNAMED_OUTPUT = "streamci_id", "seed", "value"


def bookkeeping_in(names: Sequence[str]) -> list[str]:
    """The columns that hold the runs' numbers and seeds. There are none unless the table is one of saved samples."""
    own = {ID_COLUMN, SEED_COLUMN, *(f"{SEED_COLUMN}_{name}" for name in names)} if ID_COLUMN in names else set()
    return [name for name in names if name in own]
