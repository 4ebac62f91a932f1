"""`type: command`, a program of the user's, started once per run in a folder of its own."""

import csv
import hashlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import StrictBool, field_validator

from sensi.errors import InputError, did_you_mean, under
from sensi.inputs.schema import parse
from sensi.inputs.text import read_text
from sensi.inputs.urls import is_local, redact, write_bytes
from sensi.models.base import SEED, OwnModel, OwnModelSpec, RunError, Setting
from sensi.models.process import guarded, how_it_ended
from sensi.models.sources import Sources

_HASHED_BYTES = 1 << 26
_SEED_WORD = re.compile(r"(?<!\$)\{seed\}")  # ${seed} is a shell's own variable
_SEED_AS_TEXT = (
    "A factor is named 'seed', so {seed} in the command is passed on as it stands. Write $seed for that factor, or "
    "remove it to have the study set the seed."
)


class CommandSpec(OwnModelSpec):
    """A program of your own, which is started once for each run.

    Args:
        command: Its words. They may hold $name, {factors}, {output}, {seed} and {python}.
        output: The name of the file that it writes: .csv, .npy or .npz.
        random: Whether it takes a seed; by default, if a word has {seed}.
    """

    command: list[str]
    output: str = "density.csv"
    random: StrictBool | None = None

    @field_validator("command", mode="before")
    @classmethod
    def _a_list_of_words(cls, value: Any) -> list[str]:
        if not isinstance(value, list) or not value or any(isinstance(word, dict | list) for word in value):
            raise InputError('no shell is used, so give a list of words: [./model, --speed, $speed, "{output}"].')
        return [_as_argument(word) for word in value]

    @field_validator("output")
    @classmethod
    def _a_file_name(cls, name: str) -> str:
        if Path(name).name != name or Path(name).suffix not in (".csv", ".txt", ".npy", ".npz"):
            raise InputError("expected a file name that ends in .csv, .txt, .npy or .npz, with no folder.")
        return name


class CommandModel(OwnModel):
    """The program finds factors.json and study.json in its working folder, and leaves its density there."""

    def __init__(self, data: Mapping[str, Any], setting: Setting) -> None:
        names = sorted(setting.factors.laws, key=len, reverse=True)
        self._reference = re.compile(rf"\$({'|'.join(map(re.escape, names)) or '(?!)'})(?!\w)")
        with under("model"):
            spec = parse(CommandSpec, data)
            self._check_references(spec.command, names)
            self._words = [_beside(word, setting.folder) for word in spec.command]
            if self._words[0] != "{python}" and "/" in self._words[0] and not shutil.which(self._words[0]):
                message = f"'{spec.command[0]}' is missing or not executable. Check the path, or chmod +x it."
                raise InputError(message, ("command", 0))
        super().__init__(spec, setting, usual_seconds=0.5)
        asks = spec.random is None and any(map(_SEED_WORD.search, spec.command))
        self.takes_seed = bool(spec.random or (asks and "seed" not in names))
        self.notes += (_SEED_AS_TEXT,) * (asks and "seed" in names)
        self._output, self._limit = spec.output, spec.timeout
        code, sources = hashlib.sha256(), Sources(setting.folder)
        sources.add_command(" ".join(spec.command), setting.folder, spec.command)
        for old, new in zip(spec.command, self._words, strict=True):
            if old != new:
                with Path(new).open("rb") as stream:
                    code.update(stream.read(_HASHED_BYTES))
                sources.add_file(Path(new))
        self.code, self.sources = code.hexdigest(), sources.files()

    def _check_references(self, words: list[str], names: list[str]) -> None:
        for index, word in enumerate(words):
            if re.fullmatch(r"\$[A-Za-z_]\w*", word) and not self._reference.fullmatch(word):
                message = f"no factor is named '{word[1:]}'. {did_you_mean(word[1:], names)}"
                raise InputError(message, ("command", index))

    def run(self, run: int, values: Mapping[str, Any], store: str) -> Any:
        with _working_folder(f"{store}/record/runs/{run}") as folder:
            study = {"run": run, "times": self.times.tolist(), "cells": len(self.network.cell_lengths)}
            study |= {"seed": values[SEED]} if self.takes_seed else {}
            (folder / "study.json").write_text(json.dumps(study))
            (folder / "factors.json").write_text(json.dumps(self.factors_in(values)))
            if problem := self._execute(self._arguments(values, folder), folder):
                last_line = (folder / "log.txt").read_text(errors="replace").strip().rpartition("\n")[2]
                raise RunError(f"the command {problem}. Log: record/runs/{run}/log.txt. {last_line[-300:]}")
            given = _read_output(folder / self._output)
            self._checked(given)  # a run that fails keeps its files, to be looked at
            for name in (self._output, "study.json", "factors.json"):
                (folder / name).unlink(missing_ok=True)
            return given

    def _arguments(self, values: Mapping[str, Any], folder: Path) -> list[str]:
        places = {"{python}": sys.executable, "{factors}": folder / "factors.json"}
        places["{output}"] = folder / self._output
        patterns = [self._reference.pattern, *map(re.escape, places)]
        if self.takes_seed:
            places["{seed}"] = values[SEED]
            patterns.append(_SEED_WORD.pattern)
        pattern = re.compile("|".join(patterns))  # one pass, so that a factor's value is never itself expanded

        def argument(found: re.Match[str]) -> str:
            return _as_argument(values[found[1]] if found[1] else places[found[0]])

        return [pattern.sub(argument, word) for word in self._words]

    def _execute(self, arguments: list[str], folder: Path) -> str | None:
        log = folder / "log.txt"
        try:
            with log.open("wb") as stream, guarded(arguments, cwd=folder, stdout=stream, stderr=stream) as child:
                status = child.wait(self._limit)
        except subprocess.TimeoutExpired:
            return f"timed out after {self._limit:g} s"
        finally:
            text = log.read_text(errors="surrogateescape")
            if (masked := redact(text)) != text:
                log.write_text(masked, errors="surrogateescape")
        return how_it_ended(status) if status else None


def _as_argument(value: Any) -> str:
    return str(value) if isinstance(value, str | Path) else json.dumps(value)


def _beside(word: str, folder: Path) -> str:
    """A word that names a file beside the spec becomes its full path, as the command runs elsewhere."""
    with suppress(OSError, ValueError):
        if (folder / word).is_file():
            return str(folder / word)
    return word


@contextmanager
def _working_folder(url: str) -> Iterator[Path]:
    if is_local(url):
        shutil.rmtree(url, ignore_errors=True)  # an earlier try's output must not pass for this one's
        Path(url).mkdir(parents=True)
        yield Path(url)
        with suppress(OSError):  # an empty log and its folder would cost two files for every run
            if not (log := Path(url, "log.txt")).stat().st_size:
                log.unlink()
                log.parent.rmdir()
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            yield Path(scratch)
        finally:
            for log in Path(scratch).glob("log.txt"):
                write_bytes(f"{url}/log.txt", log.read_bytes())


def _read_output(path: Path) -> Any:
    if not path.is_file():
        raise RunError(f"the command wrote no {path.name} in its working folder.")
    if path.suffix == ".npy":
        return np.load(path)
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return dict(arrays)
    lines = [line.strip() for line in read_text(path).splitlines() if line.strip()]
    if any(";" in line or "\t" in line for line in lines):
        rows = [re.split(r"[;\t]", line.replace(",", ".")) for line in lines]
    else:
        rows = [row if len(row) > 1 else row[0].split() for row in csv.reader(lines)]
    try:  # a program that writes a delimiter after each number leaves one at the end of the row
        return np.array([row[:-1] if not row[-1].strip() else row for row in rows], np.float64)
    except ValueError as error:
        raise RunError(f"{path.name} must hold a row of numbers per time, with no header: {error}") from None
