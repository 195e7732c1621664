#!/bin/bash
# A scaling study: a step on 1, 2, 4, ... ranks, up to the whole allocation. It draws OUT/scaling.png.
# FIRST is the smallest rank count, for a grid that one node cannot hold.
#
#   sbatch jobs/scaling.sbatch [GRID [OUT [FIRST]]]
#
#SBATCH --job-name=parnlse-scaling
#SBATCH --exclusive
# ================================ EDIT FOR YOUR SITE ================================
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --ntasks=256
#SBATCH --time=00:30:00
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
grid=${1:-512x512x512} out=${2:-runs/scaling} ranks=${3:-1}

while true; do
    $launcher -n "$ranks" "$python" -m parnlse bench --scaling --grid "$grid" --out "$out" || exit
    ((ranks < tasks)) || break
    ranks=$((2 * ranks < tasks ? 2 * ranks : tasks))
done
