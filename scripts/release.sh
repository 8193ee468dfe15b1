#!/usr/bin/env bash
# Builds release archives, and their SHA256SUMS, into dist/release/VERSION.
#
#   scripts/release.sh [VERSION [OS/ARCH...]]
#
# The version defaults to what git describes, and the platform to this machine's.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

version=${1:-$(git describe --tags --always --dirty 2>/dev/null || echo devel)}
platforms=("${@:2}")
((${#platforms[@]} > 0)) || platforms=("$(go env GOOS)/$(go env GOARCH)")

wrong_usage() {
	echo "release.sh: $1; usage: release.sh [VERSION [OS/ARCH...]]" >&2
	exit 2
}

[[ $version =~ ^[0-9A-Za-z][0-9A-Za-z.+_-]*$ ]] || wrong_usage "'$version' is not a version such as v1.2.3"
for platform in "${platforms[@]}"; do
	[[ $platform =~ ^[a-z0-9]+/[a-z0-9]+$ ]] || wrong_usage "'$platform' is not a platform such as linux/arm64"
done

out=$PWD/dist/release/$version
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$out"

for platform in "${platforms[@]}"; do
	name=coincide-$version-${platform/\//-}
	echo "building $name" >&2
	mkdir -p "$stage/$name/scripts"
	for program in ./cmd/coincide abci/cmd/coincide-abci; do
		CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} \
			go -C "$program" build -trimpath -ldflags "-s -w -X main.version=$version" -o "$stage/$name/" .
	done
	cp -R LICENSE ./*.md docs "$stage/$name/"
	cp scripts/swarm.sh "$stage/$name/scripts/"
	tar -C "$stage" -czf "$out/$name.tar.gz" "$name"
	echo "$out/$name.tar.gz"
done

cd "$out"
if command -v sha256sum >/dev/null; then
	sha256sum -- *.tar.gz
else
	shasum -a 256 -- *.tar.gz
fi >SHA256SUMS
echo "$out/SHA256SUMS"
