"""Prints the rows of spec/proofs/performance.md:  python tests/benchmarks/run.py [PART...]

Needs the [bench] extra, a C compiler and GNU datamash, and a machine that is otherwise idle.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import STREAMCI, compare, once, python, race, row

HERE = Path(__file__).resolve().parent


def exactly(samples, *flags):
    """A run that its budget ends after this many samples."""
    return [*STREAMCI, "run", "--abs-tol", "1e-12", "--max-samples", str(samples), *flags]


def start_up():
    peer, ours = race(python("import numpy"), [*STREAMCI, "--help"], rounds=21)
    ratio = f"{ours.seconds / peer.seconds:.2f}× the time of `import numpy`"
    row("`streamci --help`", ratio, f"{ours.seconds * 1e3:.0f} ms; {peer.seconds * 1e3:.0f} ms")


def in_process():
    subprocess.run([sys.executable, HERE / "in_process.py"], check=True)


def text():
    once(
        python("import numpy as n; n.savetxt('samples.txt', n.random.default_rng(0).normal(size=20_000_000), '%.17g')")
    )
    peers = {
        "`numpy.loadtxt`": python("import numpy; numpy.loadtxt('samples.txt').var()"),
        "GNU datamash": "datamash mean 1 < samples.txt",
        "Polars": python("import polars; polars.read_csv('samples.txt', has_header=False).to_series().var()"),
    }
    ours, *others = race(exactly(20_000_000, "samples.txt"), *peers.values(), rounds=5)
    for name, cost in zip(peers, others, strict=True):
        compare("2·10⁷ lines of 17 digits", ours, cost, name)


def parquet():
    def costs(rows):
        table = f"polars.DataFrame({{name: numpy.random.default_rng(ord(name)).normal(size={rows}) for name in 'abc'}})"
        once(python(f"import numpy, polars; {table}.write_parquet('samples.parquet', row_group_size={rows})"))
        peer = python("import polars; polars.scan_parquet('samples.parquet').select(polars.col('b').var()).collect()")
        return race([*STREAMCI, "interval", "samples.parquet", "--column", "b"], peer)

    (few, _), (many, peer) = costs(2_000_000), costs(20_000_000)
    compare("a column of 2·10⁷ rows of Parquet", many, peer, "Polars")
    row(
        "peak memory, Parquet in one row group",
        f"{many.megabytes:.0f} MB at 2·10⁷ rows",
        f"{few.megabytes:.0f} MB at 2·10⁶",
    )


def uniform(samples):
    plan = f"streamci.Plan(abs_tol=1e-12, max_samples={samples})"
    return python(f"import streamci; streamci.estimate(lambda n, rng: rng.random(n), {plan})")


def function():
    # QMCPy cannot be told a count, and fails a little above this one, so its tolerance is tuned to come close.
    problem = "q.CustomFun(q.Uniform(q.IIDStdUniform(1, seed=1)), lambda x: x[..., 0])"
    solve = f"_, data = q.CubMCG({problem}, abs_tol=3.12e-4).integrate(); assert 0.99e7 < data.n_total <= 1e7"
    compare("10⁷ samples through `estimate`", *race(uniform(10**7), python(f"import qmcpy as q; {solve}")), "QMCPy")


def binary():
    bare = f"""
import numpy, subprocess
sampler = subprocess.Popen("./sampler", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
sampler.stdin.write(b"need {10**9} 1 0\\n")
sampler.stdin.close()
sampler.stdout.readline()
block = numpy.empty(125_000)
for _ in range(8000):
    sampler.stdout.readinto(block)
    block.sum()
"""
    ours, peer = race(exactly(10**9, "--", "./sampler"), python(bare))
    compare("10⁹ samples in binary replies", ours, peer, "NumPy summing the same pipe")


def overhead():
    """The shortest run of the default plan. The wall clock keeps other loads out of the sampler's own time."""
    samples = 118_622
    run = [*STREAMCI, "run", "--abs-tol", "1", "--state", "run.json", "--", "./sampler", "wall"]
    alone, ours = race(f"echo need {samples} 1 0 | ./sampler wall", run, rounds=1)
    detail = f"{ours.seconds:.1f} s; {alone.seconds:.1f} s for the sampler alone"
    row(f"{samples:,} samples of 1 ms, saved as they go", f"{ours.seconds / alone.seconds - 1:.1%} overhead", detail)


def workers():
    runs = [
        exactly(20_000, "--kurtosis-max", "2", "--workers", count, "--", "./sampler", "processor") for count in "12"
    ]
    # What the machine itself gains from a second process, as a host may take processor time away.
    half = "echo need 10000 1 0 | ./sampler processor"
    one, bare_one, two, bare_two = race(runs[0], f"{half}; {half}", runs[1], f"{half} & {half}; wait")
    bare = bare_one.seconds / bare_two.seconds
    speed_up = f"{one.seconds / two.seconds:.2f}× the speed of 1 worker"
    detail = f"{two.seconds:.1f} s against {one.seconds:.1f} s; bare samplers: {bare:.2f}×"
    row("20,000 samples of 1 ms with 2 workers", speed_up, detail)


def memory():
    def piped(samples):
        return f"yes \"$(printf '0.25\\n0.5')\" | head -n {samples} | {shlex.join(exactly(samples))}"

    sources = {"`estimate`": uniform, "a pipe of text": piped}
    for name, command in sources.items():
        few, many = (once(command(samples)).megabytes for samples in (10**7, 10**9))
        row(f"peak memory, {name}", f"{many:.0f} MB at 10⁹ samples", f"{few:.0f} MB at 10⁷")


PARTS = {
    part.__name__: part for part in (start_up, in_process, text, parquet, function, binary, overhead, workers, memory)
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"No part is called {', '.join(unknown)}; choose from {', '.join(PARTS)}.")
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    subprocess.run(["cc", "-O2", HERE / "sampler.c", "-o", "sampler", "-lm"], check=True)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
