#!/bin/sh
# TLS keys for a scheduler, its workers and its clients, valid for a year: make-keys.sh FOLDER
set -eu
umask 077
mkdir "${1:?a new folder}"
openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=sensi -keyout "$1/key.pem" -out "$1/cert.pem" 2>/dev/null
cp "$1/cert.pem" "$1/ca.pem"
