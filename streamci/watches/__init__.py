"""Watches for samples that are repeated or sorted. They raise doubts, and change no estimate."""
