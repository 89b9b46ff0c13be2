#!/bin/bash
# Slurm job arrays in waves, until the answer is precise enough. Run it on the login node; run it again to resume.
#   SIMULATOR='python3 project.py' ./job_array.sh run.json --rel-tol 5%
set -u
state=$1
shift
export RUNS=${state%.json}-runs SIMULATOR
mkdir -p "$RUNS"

for _ in $(seq "${MOST_WAVES:-30}"); do
    streamci ask "$state" "$@" > /dev/null || exit
    # --open lists the new tickets and any whose job was lost. Slurm's default limit is 1,000 tasks an array.
    streamci ask "$state" --open > "$RUNS/open.tsv" || exit
    WAVE=$(mktemp "$RUNS/wave.XXXXXX") && head -n 1000 "$RUNS/open.tsv" > "$WAVE" || exit
    export WAVE
    [ -s "$WAVE" ] && sbatch --wait --array="1-$(wc -l < "$WAVE")" --output="$RUNS/%A_%a.log" <<'TASK'
#!/bin/bash
read -r id seed count < <(sed -n "${SLURM_ARRAY_TASK_ID}p" "$WAVE")
# A task that crashes or is killed leaves no result, so the next wave runs its seed again.
draft=$RUNS/$id.$SLURM_JOB_ID.tmp
$SIMULATOR -n "$count" --seed "$seed" > "$draft" && mv "$draft" "$RUNS/$id.txt"
TASK
    streamci tell "$state" "$RUNS/{id}.txt"
    status=$?
    # 3 means incomplete.
    [ $status -eq 3 ] || exit $status
done
echo "Still incomplete. If some seed always fails, write nan to its file, and give --on-failure." >&2
exit 3
