"""Cluster files: the keys of each type."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from dask.utils import parse_bytes
from pydantic import AfterValidator, Field, StrictBool, StrictInt

from sensi.errors import InputError
from sensi.inputs.schema import Schema, parse_typed
from sensi.inputs.units import Time
from sensi.inputs.yamlfile import read_yaml


def plain_word(text: str) -> str:
    """Values go into job scripts unquoted, so none may hold what a shell would act on."""
    if not text or not all(letter.isalnum() or letter in "_.,:/@=+-" for letter in text):
        raise InputError(f"{text!r} would go into a job script. Use only letters, digits and _ . , : / @ = + -")
    return text


def _amount_of_memory(text: str) -> str:
    with suppress(ValueError):
        if parse_bytes(text) >= 1e8:
            return text
    raise InputError(f"expected an amount of memory such as 8 GB, got {text!r}.")


Count = Annotated[StrictInt, Field(ge=1, le=100_000)]
Word = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(plain_word)]
Memory = Annotated[str, AfterValidator(_amount_of_memory)]


class ClusterFile(Schema):
    type: str
    tls: StrictBool = True
    wait: Annotated[Time, Field(gt=0)] = 600.0


class Allocation(ClusterFile):
    """A scheduler in this process, and workers on other machines."""

    host: Word | None = None
    interface: Word | None = None
    python: Word | None = None
    folder: str = "sensi-jobs"


class JobQueue(Allocation):
    type: Literal["slurm", "pbs", "lsf", "sge"]
    wait: Annotated[Time, Field(gt=0)] = 3600.0
    jobs: Count = 1
    cores: Count = 1
    memory: Memory | None = None
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){1,2}$")] = "01:00:00"
    queue: Word | None = None
    account: Word | None = None
    directives: list[Annotated[str, Field(pattern=r"^[^\n\r]+$")]] = Field(default_factory=list)
    prologue: list[str] = Field(default_factory=list)
    options: dict[str, Any] = Field(default_factory=dict)


def _mount_point(text: str) -> str:
    if not text.startswith("/") or Path(text) in map(Path, ("/", "/tmp", "/tls")):
        raise InputError(f"expected the volume's full path on this machine, other than /, /tmp or /tls, got {text!r}.")
    return text


def _name(pattern: str, rule: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise InputError(
                f"Kubernetes can't use the name {text!r}. Use lower-case letters a to z, digits and {rule}."
            )
        return text

    return AfterValidator(check)


_CLUSTER_NAME = _name(r"[a-z]([a-z0-9-]{0,38}[a-z0-9])?", "inner hyphens, 40 at most, and begin with a letter")
_NAMESPACE = _name(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", "inner hyphens, 63 at most")
_OBJECT_NAME = _name(r"[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?", "inner hyphens and dots, 253 at most")


class Kubernetes(ClusterFile):
    image: Word
    name: Annotated[str, _CLUSTER_NAME] = "sensi"  # the operator hangs on others
    namespace: Annotated[str, _NAMESPACE] = "default"
    workers: Count = 1
    memory: Memory = "2 GB"
    secret: Annotated[str, _OBJECT_NAME] | None = None
    volume: Annotated[str, _OBJECT_NAME] | None = None
    mount: Annotated[str, AfterValidator(_mount_point)] = "/data"
    user: Annotated[StrictInt, Field(ge=1, lt=2**31)] = 10001


_TYPES: dict[str, type[ClusterFile]] = {
    **dict.fromkeys(["slurm", "pbs", "lsf", "sge"], JobQueue),
    "allocation": Allocation,
    "kubernetes": Kubernetes,
}


def read_cluster_file(path: str | Path) -> ClusterFile:
    document = read_yaml(path)
    with document.located():
        return parse_typed(_TYPES, document.data)
