#!/bin/sh
# TLS keys for a scheduler, its workers and its clients, valid for a year: make-keys.sh FOLDER
set -eu
umask 077
mkdir "${1:?a new folder}"
# openssl reports its progress as errors, so they are shown only if it fails.
if ! said=$(openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=sensi -keyout "$1/key.pem" -out "$1/cert.pem" 2>&1); then
    rm -r "$1"
    printf 'No keys were made. Install or mend openssl, which said:\n%s\n' "$said" >&2
    exit 1
fi
cp "$1/cert.pem" "$1/ca.pem"
