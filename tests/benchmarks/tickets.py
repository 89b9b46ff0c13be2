"""The commands that leave the scheduling to the user: `ask`, `tell` and `serve --in-flight`.

python tests/benchmarks/tickets.py [scale | busy]...
"""

import contextlib
import json
import os
import random
import resource
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import STREAMCI, row

THREADS, RUN_SECONDS = 64, 1
ENDLESS = ["--abs-tol", "1e-3", "--seed", "1"]


def processor_seconds(*arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([*STREAMCI, *map(str, arguments)], capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr.decode())
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def write(ids):
    os.makedirs("out", exist_ok=True)
    for each in ids:
        Path(f"out/{each}.txt").write_text(f"{random.Random(each).expovariate(1)}\n")


def scale(tickets=10_000):
    """The worst case: every ticket but the first is told, so all are held back until the first comes."""
    asking = processor_seconds("ask", "run.json", *ENDLESS, "--jobs", tickets)
    write(range(2, tickets + 1))
    telling, held = processor_seconds("tell", "run.json", "out/{id}.txt"), os.path.getsize("run.json")
    write([1])
    telling += processor_seconds("tell", "run.json", "out/{id}.txt")
    row(f"{tickets:,} tickets", f"`ask` {asking:.1f} s; `tell` {telling:.1f} s", f"{held / 1e6:.1f} MB of state")


def share_busy(*flags):
    """The part of 64 threads' time, from the first request to the last line, that goes to runs which count."""
    command = [*STREAMCI, "serve", "--stdio", "--rule", "auto", "--seed", "1", "--events", "-", *flags]
    child = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    )
    lock, began = threading.Lock(), None

    def answer(count, seed, request):
        # Without --in-flight, the best that a simulator can do is to share each request among its threads.
        time.sleep(RUN_SECONDS * (count if "--in-flight" in flags else -(-count // THREADS)))
        rng = random.Random(seed)
        with lock, contextlib.suppress(OSError, ValueError):
            print(*(rng.expovariate(1) for _ in range(count)), f"end {request}", sep="\n", file=child.stdin, flush=True)

    with child, ThreadPoolExecutor(THREADS) as pool:
        for line in child.stdout:
            word, _, rest = line.partition(" ")
            if word == "need":
                began = began or time.monotonic()
                pool.submit(answer, *map(int, rest.split()))
            elif word == "event":
                last, seconds = json.loads(rest), time.monotonic() - (began or 0)
        with lock, contextlib.suppress(OSError):
            child.stdin.close()
    return (
        f"{last['n_total'] * RUN_SECONDS / THREADS / seconds:.0%} busy",
        f"{last['n_total']:,} runs in {seconds:.0f} s",
    )


def busy():
    """The runs only sleep, so the three can be measured at once."""
    settings = ("", f" --in-flight {THREADS}", f" --in-flight {THREADS} --batch-size 1")
    with ThreadPoolExecutor() as pool:
        figures = pool.map(lambda flags: share_busy("--rel-tol", "10%", *flags.split()), settings)
        for flags, figure in zip(settings, figures, strict=True):
            row(f"{THREADS} threads on `serve --stdio{flags}`", *figure)


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    for name in sys.argv[1:] or ("scale", "busy"):
        {"scale": scale, "busy": busy}[name]()
