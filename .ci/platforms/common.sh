# shellcheck shell=bash
# What the checks share: a scratch folder, a twin, and its analysis under a plain mpirun.

set -euo pipefail

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
PATH=$PATH:$root/.venv/bin:/usr/sbin

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

need() {
    ((EUID == 0)) || fail "this check must run as root"
    for name in "$@"; do
        command -v "$name" >/dev/null || fail "$name is not installed; see docs/cluster.md"
    done
}

# prepare CLEANER: go to a scratch folder. CLEANER runs at the end, before it is deleted.
prepare() {
    command -v oceanvar-mini >/dev/null || "$root/oceanvar" --version
    PATH=$(dirname "$(realpath "$(command -v oceanvar-mini)")"):$PATH # its Python and its mpirun
    scratch=$(mktemp -d)
    # shellcheck disable=SC2064
    trap "$1 || true; cd /; rm -rf --one-file-system \"\$scratch\"" EXIT
    trap 'exit 1' INT TERM
    cd "$scratch"
    oceanvar-mini synth --grid tiny --output twin
}

# plain FOLDER ARGUMENTS: the analysis that the others must match.
plain() {
    timeout 600 mpirun -n 2 oceanvar-mini run "${@:2}" --output "$1" >/dev/null
}

compare() {
    python "$root/.ci/platforms/compare.py" "$@"
}
