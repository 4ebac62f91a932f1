"""Stores on a disk or behind an fsspec URL, and keeping credentials out of every message."""

import os
import re
import uuid
from pathlib import Path
from typing import Any

import fsspec

from sensi.errors import InputError, how_to_install
from sensi.inputs.outages import patiently

_URL = re.compile(r"([a-z][a-z0-9+.-]*)(?:::.*?)?://", re.IGNORECASE)
_USER_INFO = re.compile(r"(?<=://)[^/\s:@]*:[^\s@]+@")
_SECRET_PARAMETER = re.compile(r"(?i)([?&][\w-]*(?:sig|token|key|credential|secret|password)[\w-]*=)[^&\s'\"]+")
_SECRET_VARIABLE = re.compile(r"SECRET|TOKEN|PASSWORD|ACCESS_KEY|ACCOUNT_KEY|API_KEY|CONNECTION_STRING|S3_KEY")
_SHORTEST_SECRET = 6


def is_local(url: str) -> bool:
    return _URL.match(url) is None


def absolute(url: str | Path) -> str:
    """A local path in full, so that it means the same on every worker; a URL as it is."""
    text = re.sub(r"^(file|local)://", "", str(url))
    return str(Path(text).expanduser().resolve()) if is_local(text) else text


def filesystem(url: str) -> tuple[Any, str]:
    """The file system, and the path in it."""
    if is_local(url):
        return fsspec.filesystem("file"), url
    if _USER_INFO.search(url) or _SECRET_PARAMETER.search(url):
        raise InputError("the store's URL holds credentials. Take them out, and give them through the environment.")
    try:
        return fsspec.core.url_to_fs(url, use_listings_cache=False)
    except ImportError as error:
        fix = how_to_install("s3") if url.startswith("s3") else str(error)
        raise InputError(f"{url} needs a package that isn't installed. {fix}") from None
    except ValueError as error:
        message = f"{url} can't be a store: {error}. Give a folder, or a URL such as s3://bucket/name."
        raise InputError(message) from None


def write_bytes(url: str, *parts: bytes | memoryview) -> None:
    """A reader sees the old file or the new one, never a part."""
    if not is_local(url):
        patiently(url, lambda: _upload(url, b"".join(parts)))
        return
    target = Path(url)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            stream.writelines(parts)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _upload(url: str, data: bytes) -> None:
    files, path = filesystem(url)
    if "s3" in files.protocol:
        files.s3.meta.events.register("before-sign.s3", _send_at_once, unique_id=__name__)
    files.pipe_file(path, data)


def _send_at_once(request: Any, **_: Any) -> None:
    """aiohttp waits for the server's leave to send a body with no time limit: on a broken connection, for ever."""
    del request.headers["Expect"]


def redact(text: str) -> str:
    for name, value in os.environ.items():
        if _SECRET_VARIABLE.search(name.upper()) and len(value) >= _SHORTEST_SECRET:
            text = text.replace(value, "***")
    return _SECRET_PARAMETER.sub(r"\1***", _USER_INFO.sub("***@", text))
