"""The mean wait in a SimPy M/M/1 queue. Stop it at any moment; the same command carries on."""

import argparse
import random
import statistics
import sys
from collections.abc import Generator
from pathlib import Path

import simpy

import streamci

ARRIVAL_RATE, SERVICE_RATE = 0.5, 1.0
CUSTOMERS = 20
SAVE_EVERY = 200


def replication(rng: random.Random) -> float:
    """The average wait of one run's customers. Their waits are correlated, so a whole run is one sample."""
    env = simpy.Environment()
    server = simpy.Resource(env)
    waits: list[float] = []

    def customer(counted: bool) -> Generator[simpy.Event, None, None]:
        arrived = env.now
        with server.request() as turn:
            yield turn
            if counted:
                waits.append(env.now - arrived)
            yield env.timeout(rng.expovariate(SERVICE_RATE))

    def arrivals() -> Generator[simpy.Event, None, None]:
        # The first arrival meets the steady state's geometric backlog. An empty start would bias the mean,
        # and no interval can reveal a bias.
        while rng.random() < ARRIVAL_RATE / SERVICE_RATE:
            env.process(customer(counted=False))
        for _ in range(CUSTOMERS):
            env.process(customer(counted=True))
            yield env.timeout(rng.expovariate(ARRIVAL_RATE))

    env.process(arrivals())
    env.run()
    return statistics.fmean(waits)


def save(checkpoint: Path, done: int, estimator: streamci.Estimator) -> None:
    """The count and the estimator share one file, replaced in one step, so that a kill cannot part them."""
    draft = checkpoint.with_name(checkpoint.name + ".new")
    draft.write_text(f"{done}\n{estimator.to_json()}")
    draft.replace(checkpoint)


def load(checkpoint: Path) -> tuple[int, streamci.Estimator]:
    done, saved = checkpoint.read_text().split("\n", 1)
    return int(done), streamci.Estimator.from_json(saved)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("--abs-tol", type=float, default=0.05)
    args = parser.parse_args()

    # A long trial run shows a kurtosis near 25. The bound is an assumption, so it leaves room.
    plan = streamci.Plan(abs_tol=args.abs_tol, kurtosis_max=60, rule="tight")
    done, estimator = 0, streamci.Estimator(plan)
    if args.checkpoint.exists():
        done, estimator = load(args.checkpoint)
        if estimator.plan != plan:
            sys.exit(f"{args.checkpoint} belongs to another plan. Name a new file.")
        print(f"Resuming after {done} replications.", file=sys.stderr)

    while estimator.needed:
        # Seeded by its number, a replication that a kill interrupts is repeated exactly, and counted once.
        estimator.push(replication(random.Random(done)))
        done += 1
        if done % SAVE_EVERY == 0 or not estimator.needed:
            save(args.checkpoint, done, estimator)

    print(estimator.result)
    print(f"Closed form: {ARRIVAL_RATE / (SERVICE_RATE * (SERVICE_RATE - ARRIVAL_RATE)):g}")


if __name__ == "__main__":
    main()
