#!/bin/bash
# One analysis on 64 ranks. With no arguments, the twin experiment.
#   sbatch jobs/analysis.sbatch [CASE.toml] [OPTIONS OF run]

#SBATCH --job-name=oceanvar-analysis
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

analyse "$@"
exit "$status"
