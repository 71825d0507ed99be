#!/bin/sh
# Runs a Windows program. Node.js cannot write to the pipes that Wine hands on, so its output goes by way of files.
folder=$(mktemp -d)
wine "$@" </dev/null >"$folder/out" 2>"$folder/err"
status=$?
cat "$folder/out"
cat "$folder/err" >&2
rm -r "$folder"
exit $status
