#!/bin/bash
# Every entry of the paper's tables.
# The largest two need about 60 GB in all. If time runs out, submit it again and it goes on.
#
#   sbatch jobs/reproduce.sbatch [OUT [TABLE]...]
#
#SBATCH --job-name=parnlse-reproduce
# ================================ EDIT FOR YOUR SITE ================================
##SBATCH --account=my-project
##SBATCH --partition=compute
#SBATCH --ntasks=32
#SBATCH --time=02:00:00
##SBATCH --mem-per-cpu=3G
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

$launcher -n "$tasks" "$python" -m parnlse reproduce --full --out "${1:-runs/reproduce}" "${@:2}"
