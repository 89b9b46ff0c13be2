"""Everything that does I/O on the state machine's behalf."""
