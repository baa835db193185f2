#!/bin/bash
# One analysis in the container: srun starts each rank in it, and its own MPICH joins them.
#   sbatch jobs/apptainer.sbatch IMAGE.sif [CASE.toml] [OPTIONS OF run]
# The container sees your home and the current folder. APPTAINER_BIND names others.

#SBATCH --job-name=oceanvar-apptainer
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

# sbatch runs a copy of this script, so SLURM is asked where the original is.
here=$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed 's|/[^/]*\.sbatch.*||;q')
# shellcheck source=jobs/common.sh
source "${OCEANVAR_JOBS:-$here}/common.sh" || exit 2

[[ -e ${1:-} ]] || usage "apptainer.sbatch IMAGE.sif [CASE.toml] [OPTIONS OF run]"
export SLURM_MPI_TYPE=pmi2
unset MPI4PY_LIBMPI PYTHONHOME PYTHONPATH # these speak of the host
program=(apptainer exec "$1" oceanvar-mini)

analyse "${@:2}"
exit "$status"
