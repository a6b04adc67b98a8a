#!/bin/sh
# Serve anything that ffmpeg reads, in real time: from-ffmpeg.sh INPUT [OPTIONS OF SERVE]
set -eu
input=$1
shift
# Asked for, never set: with -ac, ffmpeg would mix the microphones as if they were loudspeaker channels.
channels=$(ffprobe -v error -select_streams a:0 -show_entries stream=channels -of default=nw=1:nk=1 -i "$input" | head -n 1)
ffmpeg -nostdin -v error -re -i "$input" -map 0:a:0 -ar 16000 -f f32le - |
    streamsep serve --stdin "f32le:16000:$channels" "$@"
