"""How fast `streamci interval` reads large text files, beside Polars and numpy.loadtxt. Needs the bench extra.

    python tests/benchmarks/reading.py [polars] [by] [loadtxt]

Prints rows of a Markdown table. Every figure is of whole processes, so start-up counts.
"""

import os
import sys
import tempfile

from harness import STREAMCI, once, python, race, row

WITHOUT_PYARROW = python("import sys; sys.modules['pyarrow'] = None; from streamci.cli.main import main; main()")
MOST_MEGABYTES = 150
FRAME = """
import numpy as np, polars as pl
rng, n = np.random.default_rng(1), {rows}
site = pl.Series(["north", "east", "west"]).gather(rng.integers(3, size=n))
frame = pl.DataFrame(dict(run=np.arange(n), site=site, wait=rng.gamma(3, size=n), cost=rng.normal(100, 9, n).round(2)))
"""
# The work, its file, the code that writes it, our flags, how Polars reads it, and the most time as a multiple of that.
AGAINST_POLARS = [
    (
        "one column of a 4-million-row CSV",
        "table.csv",
        FRAME.format(rows=4_000_000) + "frame.write_csv('table.csv')",
        ["--column", "wait"],
        "read_csv('table.csv', columns=['wait'])",
        1.3,
    ),
    (
        "the same, with Polars reading all four columns",
        "table.csv",
        FRAME.format(rows=4_000_000) + "frame.write_csv('table.csv')",
        ["--column", "wait"],
        "read_csv('table.csv').select('wait')",
        1.3,
    ),
    (
        "10⁷ bare lines",
        "bare.txt",
        FRAME.format(rows=10_000_000) + "frame.select('wait').write_csv('bare.txt', include_header=False)",
        [],
        "read_csv('bare.txt', has_header=False)",
        1.14,
    ),
    (
        "10⁶ JSON Lines",
        "records.jsonl",
        FRAME.format(rows=1_000_000) + "frame.write_ndjson('records.jsonl')",
        ["--column", "wait"],
        "read_ndjson('records.jsonl').select('wait')",
        1.5,
    ),
]


def against_polars():
    for work, name, write, flags, read, target in AGAINST_POLARS:
        once(python(write))
        arguments = ["interval", name, *flags]
        polars = python(f"import polars as pl; x = pl.{read}.to_series(); x.mean(), x.var()")
        ours, peer = race([*STREAMCI, *arguments], polars, rounds=9)
        careful = once([*WITHOUT_PYARROW, *arguments])
        ratio = ours.seconds / peer.seconds
        verdict = "" if ratio <= target and ours.megabytes < MOST_MEGABYTES else f" (MISSES {target}× or the memory)"
        costs = f"{cost(ours)}; Polars {cost(peer)}; without pyarrow {cost(careful)}"
        row(work, f"{ratio:.2f}× Polars' time{verdict}", costs)
        os.remove(name)


def against_group_by():
    designs = "pl.Series([f'design{i}' for i in range(20)]).gather(rng.integers(20, size=n))"
    once(python(FRAME.format(rows=4_000_000) + f"frame.with_columns(site={designs}).write_csv('long.csv')"))
    group_by = "import polars as pl; w = pl.col('wait'); pl.read_csv({}).group_by('site').agg(w.mean(), var=w.var())"
    reads = {"all four columns": "'long.csv'", "the two columns": "'long.csv', columns=['site', 'wait']"}
    command = [*STREAMCI, "interval", "long.csv", "--by", "site", "--column", "wait"]
    ours, *peers = race(command, *(python(group_by.format(read)) for read in reads.values()), rounds=9)
    for read, peer in zip(reads, peers, strict=True):
        ratio = ours.seconds / peer.seconds
        verdict = "" if ratio <= 1.5 and ours.megabytes < MOST_MEGABYTES else " (MISSES 1.5× or the memory)"
        work = f"`--by` over 20 scenarios in 4 million rows, with Polars reading {read}"
        row(work, f"{ratio:.2f}× Polars' time{verdict}", f"{cost(ours)}; Polars {cost(peer)}")
    os.remove("long.csv")


def against_loadtxt():
    for rows in (10_000, 100_000, 1_000_000, 3_000_000, 10_000_000):
        once(python(FRAME.format(rows=rows) + "frame.select('wait').write_csv('bare.txt', include_header=False)"))
        arguments = ["interval", "bare.txt"]
        loadtxt = python("import numpy; x = numpy.loadtxt('bare.txt'); x.mean(), x.var()")
        ours, careful, peer = race([*STREAMCI, *arguments], [*WITHOUT_PYARROW, *arguments], loadtxt)
        ratios = peer.seconds / ours.seconds, peer.seconds / careful.seconds
        figure = "{:.2f}× the speed of `numpy.loadtxt`; {:.2f}× without pyarrow".format(*ratios)
        row(f"{rows:,} bare lines", figure, f"{cost(ours)}; {cost(careful)}; `loadtxt` {cost(peer)}")


def cost(measured):
    return f"{measured.seconds:.2f} s in {measured.megabytes:.0f} MB"


if __name__ == "__main__":
    parts = {"polars": against_polars, "by": against_group_by, "loadtxt": against_loadtxt}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in sys.argv[1:] or parts:
            parts[part]()
