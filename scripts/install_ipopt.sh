#!/bin/sh
# Usage: install_ipopt.sh PYTHON
# Installs what the optional tests need, where it can: Ipopt with cyipopt, and glpsol.
# Where it cannot, it says which tests are skipped. With CI set, that is a failure.
python=$1
packages="coinor-libipopt-dev liblapack-dev pkg-config g++ glpk-utils"

has_system_parts() {
    pkg-config --exists ipopt 2>/dev/null && command -v glpsol >/dev/null
}

"$python" -c "import cyipopt" 2>/dev/null && command -v glpsol >/dev/null && exit 0

if ! has_system_parts && command -v apt-get >/dev/null; then
    [ "$(id -u)" = 0 ] && as_root="env" || as_root="sudo -n env"
    $as_root apt-get update -qq &&
        $as_root DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $packages >/dev/null
fi
if pkg-config --exists ipopt 2>/dev/null; then
    "$python" -m pip install --quiet --editable ".[ipopt]"
fi

status=0
if ! "$python" -c "import cyipopt" 2>/dev/null; then
    echo "cyipopt could not be built: the tests of Ipopt, of smooth D.C. models and of"
    echo "ambiguity='exchange_dca' are skipped. As root: apt-get install $packages"
    status=1
fi
if ! command -v glpsol >/dev/null; then
    echo "glpsol is missing: the tests of Pyomo's own glpk solver are skipped (package glpk-utils)."
    status=1
fi
[ -z "$CI" ] || exit $status
