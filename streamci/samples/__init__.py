"""Samples as checked rows of doubles, and the summaries that stand for them in flat memory."""
