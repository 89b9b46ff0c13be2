"""A repetition code's logical error rate over distance and noise, from Stim, beside sinter's figures and the exact.

All the intervals of the table hold together. Needs:  pip install stim pymatching sinter
"""

import argparse
import functools
import math

import pymatching
import sinter
import stim
from scipy import stats

import streamci


@functools.cache
def code(distance, noise):
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=distance, rounds=1, before_round_data_depolarization=noise
    )
    return circuit, pymatching.Matching.from_detector_error_model(circuit.detector_error_model(decompose_errors=True))


def logical_errors(shots, rng, noise, distance):
    circuit, decoder = code(distance, noise)
    sampler = circuit.compile_detector_sampler(seed=int(rng.integers(2**63)))
    detections, flips = sampler.sample(shots, separate_observables=True)
    errors = (decoder.decode_batch(detections) != flips).any(axis=1).sum()
    return streamci.Moments.from_counts(events=errors, trials=shots)


def exact_rate(noise, distance):
    """Two of the three depolarising errors flip a qubit, and decoding fails when most qubits flip."""
    return stats.binom.sf(distance // 2, distance, 2 * noise / 3)


def with_sinter(scenarios, rel_tol, alpha):
    """sinter stops at a number of errors: here what the central limit theorem suggests for the whole table."""
    errors = math.ceil((stats.norm.isf(alpha / 2 / len(scenarios)) / rel_tol) ** 2)
    tasks = [sinter.Task(circuit=code(**each)[0], decoder="pymatching", json_metadata=each) for each in scenarios]
    found = sinter.collect(num_workers=1, tasks=tasks, max_errors=errors, max_shots=10**10)
    return sorted(found, key=lambda each: scenarios.index(each.json_metadata))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", type=float, nargs="+", default=[0.05, 0.1, 0.2, 0.5])
    parser.add_argument("--distance", type=int, nargs="+", default=[3, 5, 7])
    parser.add_argument("--rel-tol", type=float, default=0.2)
    parser.add_argument("--alpha", type=float, default=0.05)
    parser.add_argument("--seed", type=int)
    given = parser.parse_args()

    plan = streamci.Plan(rel_tol=given.rel_tol, alpha=given.alpha, pass_fail=True)
    table = streamci.sweep(logical_errors, {"noise": given.noise, "distance": given.distance}, plan, seed=given.seed)
    peers = with_sinter(table.scenarios, given.rel_tol, given.alpha)
    print("noise  distance      exact   streamci        low       high        shots     sinter        shots")
    for scenario, ours, theirs in zip(table.scenarios, table.results, peers, strict=True):
        print(
            f"{scenario['noise']:5}  {scenario['distance']:8}  {exact_rate(**scenario):.3e}  {ours.sample_estimate:.3e}"
            f"  {ours.low:.3e}  {ours.high:.3e}  {ours.n_total:11,}  {theirs.errors / theirs.shots:.3e}"
            f"  {theirs.shots:11,}"
        )


if __name__ == "__main__":
    main()
