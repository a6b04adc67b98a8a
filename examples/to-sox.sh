#!/bin/sh
# Save one speaker, without rumble, in any format that sox writes: to-sox.sh SPEAKER OUT.flac [ENDPOINT]
# RATE is the service's, which `listen` prints.
set -eu
speaker=$1 out=$2
shift 2
# A pipe's status is its last command's, so a failure of the first is passed on by a signal. 141 only says that the
# reader has gone.
failed=0
trap failed=1 USR1
fail() { [ $? = 141 ] || kill -USR1 $$; }
{ streamsep listen --speaker "$speaker" --stdout "$@" || fail; } |
    sox -t f32 -L -r "${RATE:-16000}" -c 1 - -b 16 "$out" highpass 80
exit $failed
