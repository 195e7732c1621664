#!/bin/bash
# A parameter sweep: one task of a job array for each value, into OUT/KEY=VALUE.
# Submitting it again goes on with the unfinished ones. The array must count the values, from 0.
#
#   sbatch --array=0-2 jobs/sweep.sbatch CASE OUT KEY VALUE VALUE VALUE
#
#SBATCH --job-name=parnlse-sweep
#SBATCH --open-mode=append
#SBATCH --array=0-5
# ================================ EDIT FOR YOUR SITE ================================
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@180                   # seconds for one step and one checkpoint
# module load python openmpi fftw hdf5        # those that scripts/setup saw
python=${PARNLSE_PYTHON:-.venv/bin/python}    # by default, submit from the checkout
launcher=${PARNLSE_LAUNCHER:-srun}            # or mpirun; a plain srun gets the --mpi that fits
# ====================================================================================
set -u
[[ -x $python || -n ${PARNLSE_PYTHON:-} ]] || python=python
[[ $python != */* ]] || PATH=$(cd "${python%/*}" && pwd):$PATH # an MPI from pip has its mpirun there
[[ $launcher != srun ]] || launcher=$("$python" -m parnlse doctor --launcher) || launcher=srun
export SLURM_KILL_BAD_EXIT=1 # else the ranks would wait for a dead one until the time limit
# Without --ntasks, SLURM may only list the tasks on each node, such as 2(x3),1 for 2*3+1.
tasks=${SLURM_NTASKS:-${SLURM_TASKS_PER_NODE:?submit this script with sbatch}}
tasks=$(($(tr -d '()' <<<"$tasks" | tr 'x,' '*+')))
(($#)) || set -- ground-coulomb-3d runs/sweep interaction.beta -10 -5 -1 1 5 10
case=$1 out=${2:?give CASE OUT KEY VALUE...} key=${3:?give CASE OUT KEY VALUE...} values=("${@:4}")
if ((SLURM_ARRAY_TASK_ID >= ${#values[@]})); then
    echo "sweep: there is no value number $SLURM_ARRAY_TASK_ID: use --array=0-$((${#values[@]} - 1))" >&2
    exit 2
fi
if ((SLURM_ARRAY_TASK_COUNT < ${#values[@]})); then
    echo "sweep: warning: this array covers only $SLURM_ARRAY_TASK_COUNT of ${#values[@]} values" >&2
fi
setting=$key=${values[SLURM_ARRAY_TASK_ID]}
out=$out/${setting//\//_}

# Not every launcher passes the signal on, so the run gets a stop file. The signal also interrupts `wait`.
summary() { cat "$out/summary.json" 2>/dev/null; }
old_summary=$(summary)
rm -f "$out/parnlse.stop"
trap 'mkdir -p "$out" && touch "$out/parnlse.stop"' USR1
$launcher -n "$tasks" "$python" -m parnlse run "$case" --out "$out" --set "$setting" &
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
# A launcher may give the status of a rank that it killed. The summary has the run's own.
[[ $(summary) == "$old_summary" || ! $(summary) =~ \"exit_status\":\ ([0-9]+) ]] || status=${BASH_REMATCH[1]}
exit $status
