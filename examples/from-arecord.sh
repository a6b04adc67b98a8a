#!/bin/sh
# Serve an ALSA device without PortAudio: from-arecord.sh DEVICE CHANNELS [OPTIONS OF SERVE]
# For a ReSpeaker USB array: from-arecord.sh hw:ArrayUAC10 6 --channels 1-4
set -eu
device=$1 channels=$2
shift 2
# A pipe's status is its last command's, so a failure of the first is passed on by a signal. 141 only says that the
# reader has gone.
failed=0
trap failed=1 USR1
fail() { [ $? = 141 ] || kill -USR1 $$; }
# Left alone, arecord hands over 125 ms at a time.
{ arecord -q -D "$device" -t raw -f S16_LE -r 16000 -c "$channels" --period-time 4000 --buffer-time 200000 || fail; } |
    streamsep serve --stdin "s16le:16000:$channels" "$@"
exit $failed
