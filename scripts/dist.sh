#!/usr/bin/env bash
# usage: scripts/dist.sh [OUTPUT-FOLDER]
#
# Packs what `make build` made into a release archive and an OCI image layout, in dist/ by default.
# The same files and commit give the same bytes.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

out=$(mkdir -p "${1:-$root/dist}" && cd "${1:-$root/dist}" && pwd)
cd "$root"

module=dist/envoy_oidc_provider.wasm
[[ -f $module && -x dist/opctl ]] || die "$module or dist/opctl is missing: run \`make build\`"
git ls-files --error-unmatch LICENSE &>/dev/null || die "a release is made from a git clone"
tar=$(command -v gtar || command -v tar)
[[ $("$tar" --version) == *GNU* ]] || die "this needs GNU tar, as tar or gtar"
need sha256sum "Install GNU coreutils."

version=$(dist/opctl --version | cut -d ' ' -f 2)
name=envoy-oidc-provider-$version
epoch=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct)}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# pack FOLDER ENTRY: a tar stream with nothing in it of this machine or this moment.
pack() {
  "$tar" --create --directory "$1" --sort=name --mtime="@$epoch" \
    --owner=0 --group=0 --numeric-owner --mode='u+rw,go=rX' "$2"
}

digest() { echo "sha256:$(sha256sum <"$1" | cut -d ' ' -f 1)"; }

# The archive keeps the repository's paths, so that the docs and envoy.yaml hold for both.
write_archive() {
  local top=$work/$name archive
  archive=$name-$(uname -sm | tr ' [:upper:]' '-[:lower:]').tar.gz
  mkdir "$top"
  {
    # Only tracked files: the demo keeps its keys beside its code.
    git ls-files LICENSE ./*.md docs envoy/{envoy.yaml,demo,envoy-gateway,istio,kubernetes}
    printf '%s\n' $module dist/opctl
  } >"$work/files"
  "$tar" --create --files-from "$work/files" | "$tar" --extract --directory "$top"
  cp -R "$work/oci" "$top/dist/oci"
  (cd "$top" && find dist/oci -type f | sort >>"$work/files" && xargs sha256sum <"$work/files" >SHA256SUMS)
  pack "$work" "$name" | gzip --no-name >"$out/$archive"
  (cd "$out" && sha256sum "$archive" >SHA256SUMS)
  say "Wrote $out/$archive"
}

# blob KIND: stores its input in the image, and prints the members of its descriptor.
blob() {
  local file=$work/blob id
  cat >"$file"
  id=$(digest "$file")
  printf '"mediaType": "application/vnd.oci.image.%s", "digest": "%s", "size": %d' \
    "$1" "$id" "$(wc -c <"$file")"
  mv "$file" "$work/oci/blobs/${id/://}"
}

# An ordinary image, which any registry takes. Istio reads plugin.wasm from its last layer.
write_image() {
  local layer config manifest
  mkdir -p "$work/oci/blobs/sha256"
  cp $module "$work/plugin.wasm"
  pack "$work" plugin.wasm >"$work/layer.tar"
  layer=$(gzip --no-name <"$work/layer.tar" | blob layer.v1.tar+gzip)
  config=$(
    blob config.v1+json <<JSON
{"architecture": "wasm", "os": "wasip1", "config": {},
 "rootfs": {"type": "layers", "diff_ids": ["$(digest "$work/layer.tar")"]}}
JSON
  )
  manifest=$(
    blob manifest.v1+json <<JSON
{"schemaVersion": 2, "mediaType": "application/vnd.oci.image.manifest.v1+json",
 "config": {$config}, "layers": [{$layer}],
 "annotations": {"org.opencontainers.image.title": "envoy-oidc-provider",
                 "org.opencontainers.image.version": "$version",
                 "org.opencontainers.image.licenses": "Apache-2.0"}}
JSON
  )
  echo '{"imageLayoutVersion": "1.0.0"}' >"$work/oci/oci-layout"
  cat >"$work/oci/index.json" <<JSON
{"schemaVersion": 2, "mediaType": "application/vnd.oci.image.index.v1+json",
 "manifests": [{$manifest, "annotations": {"org.opencontainers.image.ref.name": "$version"}}]}
JSON
  rm -rf "$out/oci"
  cp -R "$work/oci" "$out/oci"
  say "Wrote oci:$out/oci:$version"
}

write_image
write_archive
