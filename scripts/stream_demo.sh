#!/usr/bin/env bash
# A broker on loopback, a simulated minute of 12 PMUs replayed in real time, and the stream. It replaces DIR.
#
#   scripts/stream_demo.sh DIR
set -euo pipefail

out=${1:?Usage: $0 DIR}
scripts=$(cd "$(dirname "$0")" && pwd)
bin=$scripts/../.venv/bin
port=$("$bin/python" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
topic=(--kafka "127.0.0.1:$port" --topic pmu)

rm -rf "$out"/{kafka,lake,raw}
mkdir -p "$out"
trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT
"$scripts/servers.sh" kafka "$port" "$out/kafka" >"$out/kafka.log" 2>&1 &
broker=$!
until (: <>"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do
  kill -0 "$broker" 2>/dev/null || { echo "The broker did not start: see $out/kafka.log" >&2; exit 1; }
  sleep 1
done

"$bin/pmuclean" simulate "$out" --pmus 12 --minutes 1 --events 1 --no-truth --start "$(date -u +%FT%TZ)"
"$bin/pmuclean" replay "$out/raw" "${topic[@]}" &
"$bin/pmuclean" stream "${topic[@]}" --lake "$out/lake" --until-idle 5
"$bin/pmuclean" status --lake "$out/lake"
echo "Query $out/lake/cleaned_live as in docs/stream.md, or make it final: pmuclean clean --lake $out/lake"
