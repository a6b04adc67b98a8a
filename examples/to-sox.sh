#!/bin/sh
# Save one speaker, without rumble, in any format that sox writes: to-sox.sh SPEAKER OUT.flac [ENDPOINT]
# RATE is the service's, which `listen` prints.
set -eu
speaker=$1 out=$2
shift 2
streamsep listen --speaker "$speaker" --stdout "$@" |
    sox -t f32 -L -r "${RATE:-16000}" -c 1 - -b 16 "$out" highpass 80
