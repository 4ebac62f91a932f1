"""The first release, as a peer. It comes from git's history, and runs on the libraries that are installed now."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.needs import ROOT

COMMIT = "16bd027"


@contextmanager
def release():
    """The folder of its source, for `sensi_from`."""
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        yield Path(folder)


def sensi_from(source):
    """Options of a subprocess whose `python -m sensi` is that of this folder, with its bytecode kept."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return {"cwd": source, "env": environment | {"PYTHONPATH": str(source)}}
