#!/usr/bin/env bash
# Builds the image for the version of $PYTHON, and runs inside-image.py in it as the image's own user.
# $ENGINE is docker, podman or buildah; by default the first that works. buildah needs root and debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
version=$("$python" -c 'import sys; print(*sys.version_info[:2], sep=".")')
check=(python -c "$(cat deploy/inside-image.py)" "$version")
echo "Building for clients with Python $version, as $python is."

engine=${ENGINE:-}
for candidate in docker podman; do
    if [ -z "$engine" ] && "$candidate" info >/dev/null 2>&1; then engine=$candidate; fi
done
if [ "${engine:-buildah}" != buildah ]; then
    "$engine" build --file deploy/Dockerfile --build-arg "PYTHON=$version" --tag sensi .
    exec "$engine" run --rm --read-only --tmpfs /tmp sensi "${check[@]}"
fi

for program in buildah debootstrap; do
    command -v "$program" >/dev/null || { echo "This needs Docker or Podman running, or else $program." >&2; exit 1; }
done
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot
buildah() { command buildah --root "$scratch/images" --runroot "$scratch/run" --storage-driver vfs "$@"; }

# A stand-in for python:slim, which needs no registry: the least Debian, a Python, and the libraries that Python needs.
packages=ca-certificates,netbase,libbz2-1.0,libffi8,liblzma5,libncursesw6,libreadline8,libsqlite3-0,libssl3,libuuid1,zlib1g
prefix=$("$python" -c 'import sys; print(sys.base_prefix)')
if [ "$prefix" = /usr ]; then
    echo "The system's Python can't be copied, so the base gets Debian's 3.11, which brings libexpat1 as python:slim" \
        "doesn't. For the full check, set PYTHON to one from pyenv." >&2
    packages+=,python3-venv
    check[-1]=3.11
fi
# The base gets its packages, and pip its settings, from wherever this machine does.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | head -n 1)
debootstrap --variant=minbase --include="$packages" bookworm "$scratch/base" ${mirror:+"$mirror"} >/dev/null
rm "$scratch"/base/var/cache/apt/archives/*.deb
if [ "$prefix" != /usr ]; then
    (cd "$prefix" && tar -c --exclude=site-packages --exclude=test --exclude=__pycache__ --exclude='*.a' \
        "bin/python$version" lib/*"python$version"*) | tar -x -C "$scratch/base/usr/local"
    ln -s "python$version" "$scratch/base/usr/local/bin/python3"
    ldconfig -r "$scratch/base"
fi
cp /etc/ssl/certs/ca-certificates.crt "$scratch/base/etc/ssl/certs/"
printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$scratch/base/etc/pip.conf"
base=$(buildah from scratch)
buildah add --quiet "$base" "$scratch/base" /
buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin --env LANG=C.UTF-8 "$base"
buildah commit --quiet "$base" sensi-base

buildah build --build-arg BASE=localhost/sensi-base --pull-never --file deploy/Dockerfile --tag sensi .
buildah run "$(buildah from --pull-never localhost/sensi)" "${check[@]}"
