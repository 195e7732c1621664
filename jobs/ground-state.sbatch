#!/bin/bash
# A ground state, or any run that fits in one job. If time runs out, submit it again and it goes on.
#
#   sbatch jobs/ground-state.sbatch CASE OUT [--set KEY=VALUE]...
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
launcher=${PARNLSE_LAUNCHER:-srun --mpi=pmix} # or: mpirun
# ====================================================================================
set -u
[[ -x $python || -n ${PARNLSE_PYTHON:-} ]] || python=python
case=${1:-ground-coulomb-3d}
out=${2:-runs/$(basename "$case" .toml)}

if [[ " $* " == *" --overwrite "* ]] && ((${SLURM_RESTART_COUNT:-0})); then
    echo "SLURM has started this job again, and --overwrite would discard its work: submit it without" >&2
    exit 2
fi

# The signal reaches only this shell. It interrupts `wait`, so pass it on and wait again.
$launcher -n "$SLURM_NTASKS" "$python" -m parnlse run "$case" --out "$out" "${@:3}" &
trap 'kill -USR1 $!' USR1
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
exit $status
