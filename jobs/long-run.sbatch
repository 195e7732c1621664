#!/bin/bash
# A long run. Before each time limit it writes a checkpoint and requeues itself, until it has finished.
#
#   sbatch jobs/long-run.sbatch CASE OUT [--set KEY=VALUE]...
#
#SBATCH --job-name=parnlse-long
#SBATCH --requeue
#SBATCH --open-mode=append
# ================================ EDIT FOR YOUR SITE ================================
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300                   # seconds for one step and one checkpoint
max_requeues=${PARNLSE_MAX_REQUEUES:-100}
# module load python openmpi fftw hdf5        # those that scripts/setup saw
python=${PARNLSE_PYTHON:-.venv/bin/python}    # by default, submit from the checkout
launcher=${PARNLSE_LAUNCHER:-srun --mpi=pmix} # or: mpirun
# ====================================================================================
set -u
[[ -x $python || -n ${PARNLSE_PYTHON:-} ]] || python=python
case=${1:-honeycomb}
out=${2:-runs/$(basename "$case" .toml)}

fail() { echo "long-run: $1; not requeuing" >&2; exit "$2"; }
newest_checkpoint() { printf '%s\n' "$out"/checkpoints/*.h5 | tail -n 1; }

# SLURM also runs this script again after pre-emption or a node failure.
[[ " $* " != *" --overwrite "* ]] || fail "--overwrite would discard the run at every requeue" 2
((${SLURM_RESTART_COUNT:-0} <= max_requeues)) || fail "the job was requeued more than $max_requeues times" 1
before=$(newest_checkpoint)

# The signal reaches only this shell. It interrupts `wait`, so pass it on and wait again.
$launcher -n "$SLURM_NTASKS" "$python" -m parnlse run "$case" --out "$out" "${@:3}" &
trap 'kill -USR1 $!' USR1
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done

((status != 0)) || exit 0
((status == 75)) || fail "parnlse ended with status $status" $status
[[ $(newest_checkpoint) != "$before" ]] || fail "the run made no progress" 1
state=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%T)
[[ ${state:-RUNNING} == RUNNING ]] || fail "SLURM is already ending this job" 75
echo "long-run: requeuing job $SLURM_JOB_ID"
scontrol requeue "$SLURM_JOB_ID"
