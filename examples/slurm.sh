#!/bin/bash
# A run that outlasts its job's time limit:  sbatch slurm.sh --abs-tol 0.001 -- ./sampler
#SBATCH --time=12:00:00
#SBATCH --cpus-per-task=8
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@120

# streamci stops at --max-time by itself, or sooner on SIGTERM. Even SIGKILL costs only the last few seconds
# and the requests under way.
streamci run --state "run-$SLURM_JOB_ID.json" --max-time "${MAX_TIME:-11.9h}" --workers "$SLURM_CPUS_PER_TASK" "$@" &
run=$!
trap 'kill -TERM $run' TERM
wait $run
status=$?
if [ $status -gt 128 ]; then
    # The signal cut the first wait short.
    wait $run
    status=$?
fi

# 3 means incomplete. A requeued job keeps its id, and so finds its state file.
if [ $status -eq 3 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
