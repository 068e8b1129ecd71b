#!/bin/sh
# Cargo runs this in place of rustc for the workspace's own crates, so only they report coverage.
case " $* " in
*" --crate-name grantry "* | *" --crate-name grantry_fuzz "*)
    exec "$@" -Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=4 \
        -Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table \
        -Cllvm-args=-sanitizer-coverage-trace-compares
    ;;
*) exec "$@" ;;
esac
