"""A rule turns (pilot, half-width, share of alpha) into a sample size. One file each."""
