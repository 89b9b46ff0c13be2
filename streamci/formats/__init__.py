"""File formats, with no I/O: decoders turn bytes into blocks of named columns, and `table` those into samples."""
