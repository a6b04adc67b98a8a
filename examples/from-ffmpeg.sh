#!/bin/sh
# Serve anything that ffmpeg reads, in real time: from-ffmpeg.sh INPUT [OPTIONS OF SERVE]
set -eu
input=$1
shift
# A pipe's status is its last command's, so a failure of the first is passed on by a signal. 141 only says that the
# reader has gone.
failed=0
trap failed=1 USR1
fail() { [ $? = 141 ] || kill -USR1 $$; }
# Asked for, never set: with -ac, ffmpeg would mix the microphones as if they were loudspeaker channels.
channels=$(ffprobe -v error -select_streams a:0 -show_entries stream=channels -of default=nw=1:nk=1 -i "$input" | head -n 1)
{ ffmpeg -nostdin -v error -re -i "$input" -map 0:a:0 -ar 16000 -f f32le - || fail; } |
    streamsep serve --stdin "f32le:16000:$channels" "$@"
exit $failed
