#!/bin/bash
# One case with rf1 and with rf3, as an array of two. The later one writes FOLDER/filters.csv.
#   sbatch jobs/filters.sbatch FOLDER [CASE.toml] [OPTIONS OF run]

#SBATCH --job-name=oceanvar-filters
#SBATCH --array=0-1
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%A_%a.log

# sbatch runs a copy of this script, so SLURM is asked where the original is.
here=$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed 's|/[^/]*\.sbatch.*||;q')
# shellcheck source=jobs/common.sh
source "${OCEANVAR_JOBS:-$here}/common.sh" || exit 2

[[ $# -ge 1 && $1 != -* && ${SLURM_ARRAY_TASK_ID:-} == [01] ]] ||
    usage "--array=0-1 filters.sbatch FOLDER [CASE.toml] [OPTIONS OF run]"
check_table "$1/filters.csv"
filters=(rf1 rf3)
filter=${filters[SLURM_ARRAY_TASK_ID]}

analyse_once "$1/$filter" "${@:2}" --filter="$filter"
if finished "$1/rf1" && finished "$1/rf3"; then
    tabulate "$1/rf1" "$1/rf3" | tee "$1/filters.csv"
fi
exit "$worst"
