"""The examples in which the user schedules the runs."""

import asyncio
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, result_of, tool

import streamci

pytestmark = pytest.mark.slow

# Runs an array's tasks last to first, and loses the third task of the first array.
SBATCH = """#!/bin/bash
script=$(cat) tasks=${2#--array=1-}
for task in $(seq "$tasks" -1 1); do
    [ $task = 3 ] && [ ! -e arrays ] || SLURM_ARRAY_TASK_ID=$task SLURM_JOB_ID=$$ bash -c "$script"
done
echo "$tasks" >> arrays
"""
SIMULATOR = "#!/bin/sh\necho $(( $4 % 1000 < 300 ))\n"


def test_the_async_service_is_not_misled_by_its_slow_failures():
    example = runpy.run_path(str(EXAMPLES / "async_service.py"))
    result = asyncio.run(example["measure"](streamci.Plan(pass_fail=True, threshold=0.01), seed=1))
    assert (result.decision, result.low < 0.03 < result.high) == ("above", True)


def test_the_job_array_runs_a_lost_task_again_and_gets_the_result_of_one_worker(tmp_path):
    for name, text in {"sbatch": SBATCH, "simulator": SIMULATOR}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    script = [tool("bash"), EXAMPLES / "job_array.sh", "run.json", "--pass-fail", "--max-samples", "40", "--seed", "1"]
    subprocess.run(script, cwd=tmp_path, env=os.environ | {"PATH": path, "SIMULATOR": "simulator"}, check=True)

    plan = streamci.Plan(pass_fail=True, max_samples=40)
    expected = streamci.estimate(streamci.per_seed(lambda seed: seed % 1000 < 300), plan, seed=1)
    assert result_of("status", tmp_path / "run.json") == expected.to_dict() | {"awaited": []}
    assert sum(map(int, (tmp_path / "arrays").read_text().split())) == 41
