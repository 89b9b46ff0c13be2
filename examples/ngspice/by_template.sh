#!/bin/sh
# The mean gain of a filter, from a simulator that reads an input file and writes a result file.
# Usage: by_template.sh [options of streamci run]
set -eu
exec streamci run --abs-tol 0.02 --rule auto --workers 4 \
    --template "$(dirname "$0")/board.cir.tpl" --result-file gain.txt --extract 'gain = (\S+)' "$@" \
    -- ngspice -n -b board.cir
