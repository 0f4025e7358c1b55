#!/usr/bin/env bash
# Builds the fuzzers and runs each for a while, starting from the fixtures.
# Usage: run.sh [SECONDS [PARSER...]]
set -euo pipefail
cd "$(dirname "$0")/../.."
seconds=${1:-600}
parsers=("${@:2}")
((${#parsers[@]})) || parsers=(message member record journal config token listing object)

mount-tools/install-packages.sh build test fuzz
cmake --preset fuzz >/dev/null
cmake --build --preset fuzz --parallel "$(nproc)"

corpus=build-fuzz/corpus
mkdir -p "$corpus"/{message,member,record,journal,config,token,listing,object}
cp tests/fixtures/protocol-1.bin "$corpus/message/"
printf '%b' "$(sed -n 's/^> //p' tests/fixtures/original-exchange.txt | tr -d '\n' | sed 's/../\\x&/g')" >"$corpus/message/original"
# Every kind of message, each with an empty field. fuzz_member frames them.
for kind in {0..20}; do printf '%b' "\\x$(printf %02x "$kind")\\x00"; done >"$corpus/member/kinds"
printf '\1\1\0\1\2\0\1\2\1\0\3\0' >"$corpus/record/steps"
cp tests/fixtures/format-1/journal "$corpus/journal/"
# The first record, without its header.
head -c $((24 + $(od -An -tu4 --endian=big -j12 -N4 tests/fixtures/format-1/journal))) tests/fixtures/format-1/journal |
  tail -c +25 >"$corpus/journal/payload"
printf 'node = a\nport = 1\nlisten = ::\nconnect = "b c" [::1]:2 # note\ntrust = b %064d\nkeep = 1.5d\n' 0 >"$corpus/config/all"
printf '\1a\3h:1%056d' 0 >"$corpus/token/inside"

printf '<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>t</NextContinuationToken><Contents><Key>b</Key>
<Size>1</Size><LastModified>2026-01-01T00:00:00Z</LastModified></Contents></ListBucketResult>' >"$corpus/listing/page"
printf '<Error><Code>SlowDown</Code></Error>' >"$corpus/listing/error"
printf 'log/%016d/%016d-%016d' 1 2 3 >"$corpus/object/name"
printf '\1a\0\1\1%08d\1\0\26\23p%016d\11\5\1u' 0 0 >"$corpus/object/segment"

for parser in "${parsers[@]}"; do
  TMPDIR=/dev/shm "build-fuzz/bin/fuzz_$parser" "$corpus/$parser" -max_total_time="$seconds" -artifact_prefix=build-fuzz/
done
