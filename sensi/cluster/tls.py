"""TLS keys: a folder of ca.pem, cert.pem and key.pem."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Security

from sensi.errors import InputError, how_to_install

FLAGS = {"ca.pem": "--tls-ca-file", "cert.pem": "--tls-cert", "key.pem": "--tls-key"}


def flags_for(folder: Path) -> list[str]:
    """The arguments of `dask scheduler` and `dask worker`."""
    return [word for name, flag in FLAGS.items() for word in (flag, str(folder / name))]


def security_from(folder: Path) -> Security:
    for name in FLAGS:
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}. It needs {', '.join(FLAGS)}; deploy/make-keys.sh makes them.")
    ca, cert, key = (str(folder / name) for name in FLAGS)
    files = {"tls_client_cert": cert, "tls_client_key": key, "tls_scheduler_cert": cert, "tls_scheduler_key": key}
    return Security(tls_ca_file=ca, require_encryption=True, **files)


@contextmanager
def temporary_keys(parent: Path | None = None) -> Iterator[Path]:
    """Fresh keys, in a folder that only this user can enter."""
    try:
        fresh = Security.temporary()
    except ImportError:
        raise InputError(f"TLS needs the cryptography package. {how_to_install('hpc')}") from None
    with tempfile.TemporaryDirectory(prefix="keys-", dir=parent) as folder:
        for name, text in zip(FLAGS, (fresh.tls_ca_file, fresh.tls_client_cert, fresh.tls_client_key), strict=True):
            (Path(folder) / name).touch(mode=0o600)
            (Path(folder) / name).write_text(text)
        yield Path(folder)
