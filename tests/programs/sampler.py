"""A protocol sampler of N(3, 1) that can misbehave:  sampler.py [FAULT [ID [MARKER]]]

The fault strikes at request ID (default: all), and only once if a MARKER file is named.
"""

import os
import random
import sys
import time

fault, at, marker = (*sys.argv[1:], None, None, None)[:3]
rng = random.Random(1)

for line in sys.stdin:
    word, *fields = line.split()
    if word != "need":
        if log := os.environ.get("DONE_LOG"):
            with open(log, "a") as file:
                file.write(line)
        break
    count, seed, request = map(int, fields[:3])
    now = fault if at in (None, str(request)) and not (marker and os.path.exists(marker)) else None
    if now and marker:
        open(marker, "w").close()
    if now != "seeds-once":
        rng.seed(1 if now == "fixed-seed" else seed)
    values = [repr(rng.gauss(3, 1)) for _ in range(count)]
    time.sleep(float(os.environ.get("PAUSE", 0)) * count)

    if now == "dies":
        print("out of memory in the solver", file=sys.stderr)
        sys.exit(7)
    if now == "half-number":
        print(*values[:-1], values[-1][:3], sep="\n", end="")
        sys.exit(0)
    if now == "hangs":
        time.sleep(600)
    if now == "floods":
        sys.stderr.write("chatter\n" * 200_000)
    if now == "logs":
        print("starting a batch")
    if now == "error":
        print("error the mesh did not converge")
    if now == "nan":
        values[-1] = "nan"
    values = {"too-many": [*values, "3.0"], "too-few": values[1:], "always-one": values[:1]}.get(now, values)
    print(*values, sep="\n")
    if now != "no-end":
        print("end", request + (now == "wrong-id"))
    if now != "no-flush":
        sys.stdout.flush()
    if now == "answers-once":
        break
