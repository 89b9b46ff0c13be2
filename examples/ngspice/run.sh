#!/bin/sh
# The mean gain or the yield of filter.cir. Usage: run.sh gain|yield [options of streamci run]
set -eu
what=${1:-}
[ $# -eq 0 ] || shift
case $what in
gain) set -- --extract 'gain = (\S+)' --abs-tol 0.001 --rule tight "$@" ;;
# A board passes or fails, and known bounds need no assumption about kurtosis.
yield) set -- --extract 'pass = (\S+)' --abs-tol 0.01 --bounds 0 1 "$@" ;;
*) echo "usage: $0 gain|yield [options of streamci run]" >&2 && exit 2 ;;
esac
# ngspice takes as long to start as to analyse dozens of boards.
exec streamci run --batch-size 500 "$@" -- ngspice -n -b -D 'n={n}' -D 'seed={seed}' "$(dirname "$0")/filter.cir"
