#!/usr/bin/env bash
# Installs the rivals into the active Python environment, on Debian or Ubuntu, and builds the IT++ harness.
set -euo pipefail
cd "$(dirname "$0")/.."

as_root=$([ "$(id -u)" = 0 ] || echo sudo)
$as_root apt-get update -qq
$as_root apt-get install -y -qq g++ libitpp-dev
python -m pip install fpylll cysignals pyrtklib scikit-commpy torch==2.13.0 sionna-no-rt
mkdir -p build
g++ -O3 -march=native benchmarks/itpp_race.cpp -o build/itpp_race -litpp
