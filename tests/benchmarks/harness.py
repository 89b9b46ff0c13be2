"""Times whole processes in turn, so that a peer meets the same machine. Imports nothing heavy, as a child's peak
memory starts from its parent's."""

import os
import statistics
import subprocess
import sys
import time
from typing import NamedTuple

STREAMCI = [sys.executable, "-m", "streamci"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def python(code):
    return [sys.executable, "-c", code]


def once(command):
    """A string is a shell pipeline; its memory is that of its largest process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        command, shell=isinstance(command, str), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    log = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 3, 4):
        sys.exit(f"{command} failed:\n{log.decode()}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1024)


def race(*commands, rounds=3):
    """The median cost of each command."""
    costs = [[once(command) for command in commands] for _ in range(rounds)]
    return [Cost(*map(statistics.median, zip(*each, strict=True))) for each in zip(*costs, strict=True)]


def row(work, figure, detail):
    print(f"| {work} | {figure} | {detail} |", flush=True)


def compare(work, ours, peer, name):
    detail = f"{ours.seconds:.2f} s in {ours.megabytes:.0f} MB; {peer.seconds:.2f} s in {peer.megabytes:.0f} MB"
    row(work, f"{peer.seconds / ours.seconds:.2f}× the speed of {name}", detail)
