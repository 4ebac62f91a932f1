"""Stands in for kubectl: kubectl.py FOLDER ARGUMENTS. It reaches nothing but loopback.

It adds each call to FOLDER/calls. A file VERB.error makes that verb fail with its text, and VERB.output is printed.
"""

import ctypes
import json
import os
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

CLONE_NEWNET = 0x40000000


def copy(source, target):
    with suppress(OSError):
        while data := source.recv(65536):
            target.sendall(data)
    with suppress(OSError):
        target.shutdown(socket.SHUT_WR)


def relay(listener, port):
    while True:
        near, _ = listener.accept()
        try:
            far = socket.create_connection(("127.0.0.1", port))
        except OSError:
            print("error: lost connection to pod", file=sys.stderr, flush=True)
            os._exit(1)
        for ends in (near, far), (far, near):
            threading.Thread(target=copy, args=ends).start()


def forward(folder, pairs):
    """To the network that FOLDER/network names, or else to the one port in FOLDER/port."""
    listeners = [(socket.create_server(("127.0.0.1", int(near))), int(far)) for near, far in pairs]
    if (folder / "network").exists():
        with Path((folder / "network").read_text()).open() as network:
            assert ctypes.CDLL(None).setns(network.fileno(), CLONE_NEWNET) == 0
    else:
        listeners = [(listener, int((folder / "port").read_text())) for listener, _ in listeners]
    for one in listeners:
        threading.Thread(target=relay, args=one).start()


def main(folder, *arguments):
    verb, *rest = (word for word in arguments if not word.startswith("-"))
    with (folder / "calls").open("a") as calls:
        print(json.dumps({"verb": verb, "arguments": arguments, "pid": os.getpid()}), file=calls)
    if verb == "create":
        (folder / "partial").write_text(sys.stdin.read())
        (folder / "partial").replace(folder / "created")
    with suppress(FileNotFoundError):
        print((folder / f"{verb}.output").read_text())
    with suppress(FileNotFoundError):
        sys.exit((folder / f"{verb}.error").read_text())
    if verb == "port-forward":
        forward(folder, [pair.split(":") for pair in rest[1:]])


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
