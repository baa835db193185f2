#!/bin/bash
# Analyses at several dates in turn, each in FOLDER/DATE, listed in FOLDER/chain.csv.
#   sbatch jobs/chain.sbatch FOLDER DATE... -- [CASE.toml] [OPTIONS OF run]
# {date} in an option stands for the date, as in --background 'model/{date}.nc'.
# OCEANVAR_FORECAST names a program to run between two dates, such as your model. It gets the
# folder of the analysis just made and the next date.

#SBATCH --job-name=oceanvar-chain
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=1G
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

# sbatch runs a copy of this script, so SLURM is asked where the original is.
here=$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed 's|/[^/]*\.sbatch.*||;q')
# shellcheck source=jobs/common.sh
source "${OCEANVAR_JOBS:-$here}/common.sh" || exit 2

folder=${1:-} dates=()
while shift && [[ $# -ge 1 && $1 != -* ]]; do dates+=("$1"); done
[[ $folder != -* && ${#dates[@]} -ge 1 && ${1:---} == -- ]] ||
    usage "chain.sbatch FOLDER DATE... -- [CASE.toml] [OPTIONS OF run]"
options=("${@:2}")
check_table "$folder/chain.csv"

folders=()
for date in "${dates[@]}"; do
    if [[ -n ${OCEANVAR_FORECAST:-} && ${#folders[@]} -ge 1 ]]; then
        if ((status == 3)); then
            echo "${folders[-1]}: the analysis has not converged, so no forecast starts from it" >&2
            break
        fi
        forecast=${folders[-1]}/$record-forecast
        if [[ ! -e $forecast ]]; then
            [[ -z $warned ]] || requeue
            "$OCEANVAR_FORECAST" "${folders[-1]}" "$date"
            touch "$forecast"
        fi
    fi
    folders+=("$folder/$date")
    analyse_once "${folders[-1]}" "${options[@]//"{date}"/"$date"}" --date="$date"
done
tabulate "${folders[@]}" | tee "$folder/chain.csv"
exit "$worst"
