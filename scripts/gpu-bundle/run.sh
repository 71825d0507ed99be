#!/bin/sh
# The bundle's one command. See `./run --help`.
set -eu
cd "$(dirname "$0")"
export PATH="$PWD/node/bin:$PATH" MATHERON_OPENBLAS="$PWD/openblas"
export npm_config_offline=true npm_config_update_notifier=false npm_config_cache="$PWD/.cache/npm"
exec node scripts/gpu-bundle/run.js "$@"
