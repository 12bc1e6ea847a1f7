#!/bin/sh
# Prints the path of the Helm that the chart is tested with. The first run builds it, which needs Go.
set -eu

version=v4.3.2
folder="${XDG_CACHE_HOME:-$HOME/.cache}/invoq/helm-$version"

if [ ! -x "$folder/helm" ]; then
  # Optimising and debug data would only make a cold build slower.
  GOBIN="$folder" CGO_ENABLED=0 go install -gcflags='all=-N -l -dwarf=false' -ldflags='-s -w' \
    "helm.sh/helm/v4/cmd/helm@$version" >&2
fi
echo "$folder/helm"
