#!/bin/sh
# Starts throwaway servers, runs a federated round under each kind of key, measures, and stops them.
# Usage: demo.sh FOLDER_OF_BINARIES [PARAMETERS [SECONDS]]
set -eu
bin=$1 parameters=${2:-100000} seconds=${3:-2}

folder=$(mktemp -d) servers=
trap 'kill $servers 2>/dev/null && wait; rm -rf "$folder"' EXIT
trap 'exit 130' INT TERM

keygen() { "$bin/paillierd" keygen --keys "$folder/keys" --name "$@" >/dev/null; }
listening() { sed -n "/\"message\":\"listening\"/s/.*\"$1\":\"\([^\"]*\)\".*/\1/p" "$log"; }

# Serves a key folder, and sets $server and $endpoint.
serve() {
    log=$1.log
    : >"$log"
    "$bin/paillierd" serve --keys "$1" --danger-no-auth --listen 127.0.0.1:0 --shutdown-delay 0s \
        --admin-listen 127.0.0.1:0 --log-format json --log-level info >/dev/null 2>>"$log" &
    server=$!
    until [ -n "$(listening grpc)" ]; do
        kill -0 $server 2>/dev/null || { cat "$log" >&2; exit 1; }
        sleep 0.1
    done
    endpoint=$(listening grpc)
}

keygen plain
keygen fast --fast
keygen sums --fast --sums-of 3
keygen sums --fast --sums-of 3 --split 2-of-3
for node in 1 2 3 4; do
    "$bin/paillierctl" contributor "$folder/node-$node" --name node-$node
done >"$folder/keys/sums.contributors"
serve "$folder/keys"
servers=$server
echo "paillierd is listening on $endpoint, with the $(listening backend) backend."

for kind in plain fast; do
    printf '\nA federated round with a %s key: ' $kind
    "$bin/examples/round" "$endpoint" $kind "$parameters"
done

bench() { "$bin/paillierctl" bench --endpoint "$endpoint" --key plain --seconds "$seconds" "$@"; }
printf '\nFull-width plaintexts, plain key:\n'
bench
printf '\n64-bit plaintexts with a hint, such as unpacked gradients:\n'
bench --batch 4096 --value-bits 64 --plaintext-bits 64

printf '\nA key that decrypts only sums of at least three nodes:\n'
"$bin/examples/sums" "$endpoint" sums "$folder"/node-*

holders=
for holder in 3 2 1; do
    cp "$folder/keys/sums.contributors" "$folder/keys/holder-$holder"
    serve "$folder/keys/holder-$holder"
    holders=$holders${holders:+;}$endpoint
    [ $holder = 1 ] || servers="$servers $server"
done
kill $server && wait $server
printf '\nThe same with a key that is split among three holders, of whom the first has stopped:\n'
"$bin/examples/sums" "$holders" sums "$folder"/node-*
