#!/bin/bash
# A ground state, or any run that fits in one job.
# If time runs out, submit it again and it goes on.
#
#   sbatch jobs/ground-state.sbatch CASE OUT [--set KEY=VALUE]...
#   sbatch jobs/ground-state.sbatch SCRIPT.py OUT [ARGUMENT]...     the script gets OUT as its first argument
#
#SBATCH --job-name=parnlse
#SBATCH --open-mode=append
# ================================ EDIT FOR YOUR SITE ================================
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --ntasks=64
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
case=${1:-ground-coulomb-3d}
if [[ -e $case/summary.json ]]; then out=${2:-$case}; else out=${2:-runs/$(basename "${case%.py}" .toml)}; fi
run=(-m parnlse run "$case" --out "$out")
[[ $case != *.py ]] || run=("$case" "$out")

if [[ " $* " == *" --overwrite "* ]] && ((${SLURM_RESTART_COUNT:-0})); then
    echo "SLURM has started this job again, and --overwrite would discard its work: submit it without" >&2
    exit 2
fi

# Not every launcher passes the signal on, so the run gets a stop file. The signal also interrupts `wait`.
summary() { cat "$out/summary.json" 2>/dev/null; }
old_summary=$(summary)
export PARNLSE_STOP_FILE=$out/parnlse.stop # for a script whose runs have other folders
rm -f "$PARNLSE_STOP_FILE"
trap 'mkdir -p "$out" && touch "$PARNLSE_STOP_FILE"' USR1
$launcher -n "$tasks" "$python" "${run[@]}" "${@:3}" &
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
# A launcher may give the status of a rank that it killed. The summary has the run's own.
if [[ $(summary) != "$old_summary" && $(summary) =~ \"exit_status\":\ ([0-9]+) ]]; then
    [[ $case == *.py && ${BASH_REMATCH[1]} == 0 ]] || status=${BASH_REMATCH[1]} # a script goes on after its run
fi
exit $status
