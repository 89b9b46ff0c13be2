"""One run: its state, how samples enter it, its owner, and its saved form."""
