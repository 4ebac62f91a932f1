#!/usr/bin/env bash
# Builds the image, and runs the quickstart in it as the image's own user.
# With no container engine, it uses buildah, as root, on a Debian base made by debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
check='test "$(id -u)" = 10001 && ! touch /opt/sensi/x 2>/dev/null && sensi init && sensi run study.yaml'

for engine in docker podman; do
    if "$engine" info >/dev/null 2>&1; then
        "$engine" build --file deploy/Dockerfile --tag sensi .
        exec "$engine" run --rm --read-only --tmpfs /tmp sensi sh -c "$check"
    fi
done

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot
buildah() { command buildah --root "$scratch/images" --runroot "$scratch/run" --storage-driver vfs "$@"; }

# The base gets its packages, and pip its settings, from wherever this machine does.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | head -n 1)
debootstrap --variant=minbase --include=python3-venv,ca-certificates bookworm "$scratch/base" ${mirror:+"$mirror"} >/dev/null
cp /etc/ssl/certs/ca-certificates.crt "$scratch/base/etc/ssl/certs/"
printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$scratch/base/etc/pip.conf"
base=$(buildah from scratch)
buildah add --quiet "$base" "$scratch/base" /
buildah config --env PATH=/usr/sbin:/usr/bin "$base"
buildah commit --quiet "$base" sensi-base

buildah build --build-arg BASE=localhost/sensi-base --pull-never --file deploy/Dockerfile --tag sensi .
buildah run "$(buildah from --pull-never localhost/sensi)" sh -c "$check"
