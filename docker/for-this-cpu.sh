#!/bin/sh
# Runs a command with numba aimed at this processor's family instead of its exact model, which is part of the key of
# numba's cache. So kernels that were compiled where the image was built are found wherever it runs. On any other
# processor, or with NUMBA_CPU_NAME=native, they are compiled at the first start.
set -eu

has_flags() {
    for flag; do grep -qw "$flag" /proc/cpuinfo || return 1; done
}

if [ "${NUMBA_CPU_NAME:-}" = native ]; then
    unset NUMBA_CPU_NAME
elif [ -z "${NUMBA_CPU_NAME:-}" ]; then
    if [ "$(uname -m)" = aarch64 ]; then
        export NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=
    elif has_flags avx2 fma bmi1 bmi2 f16c abm movbe; then
        export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
    fi
fi
exec "$@"
