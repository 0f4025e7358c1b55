#!/usr/bin/env bash
# Installs what is missing, builds, and runs the tests.
# Usage: run.sh [default|asan|tsan] [CTEST OPTIONS]
set -euo pipefail
cd "$(dirname "$0")/.."

preset=default
if [[ ${1:-} == [a-z]* ]]; then
  preset=$1
  shift
fi
mount-tools/install-packages.sh build test
tests/bucket/s3-server.sh unpack
cmake --preset "$preset" >/dev/null
cmake --build --preset "$preset" --parallel "$(nproc)"
ctest --preset "$preset" "$@"
