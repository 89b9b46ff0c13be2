"""Requests for runs, and the order in which their replies count. Nothing here does I/O; book.py is the way in."""
