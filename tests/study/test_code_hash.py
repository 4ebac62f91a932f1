"""A store must not pass for the result of a function whose code or data have changed since."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sensi.models.code_hash import code_hash, is_same_code

IMPORTS = """
import dataclasses, enum, functools, logging, pathlib, types
import numpy as np, pandas as pd, scipy.sparse
"""
VALUES = [
    "?",
    "[0, ?]",
    "[[0], [0] * ?]",
    "{?: 0}",
    "{'a': [?]}",
    "{'a', 'b', 'c?'}",
    "{frozenset('ab'), frozenset('c?')}",
    "{('a', frozenset('bc?')), ('d', frozenset('ef'))}",
    "[{frozenset('a'), frozenset(str(?))}, {frozenset('a'), frozenset(str(3 - ?))}]",
    "{abs, lambda: ?, lambda: 0}",
    "np.int64(?)",
    "np.zeros((?, 2 // ?))",
    "np.array(['a', ?], object)",
    "b'?'",
    "range(?)",
    "pathlib.Path('?.csv')",
    "pd.DataFrame({'a': ['x', 'y'], 'b': [0.5, ?]})",
    "pd.Series([0], index=[?])",
    "pd.Index([0.5, ?])",
    "scipy.sparse.eye_array(2) * ?",
    "types.SimpleNamespace(a=?)",
    "functools.partial(max, ?)",
    "functools.cache(lambda: ?)",
]
PROGRAMS = [
    *(f"value = {value}\ndef model(): return value" for value in VALUES),
    "value = ?\ndef model(): return [value * x for x in range(3)]",
    "value = ?\ndef model(): return (lambda: value)()",
    "value = [?]\nfor _ in range(5000): value = [value]\ndef model(): return value",
    "value = [?]\nvalue.append(value)\ndef model(): return value",
    "def model(*, value=?): return value",
    "def make(value): return lambda: value\nmodel = make([?])",
    "class Law:\n    speed = ?\ndef model(): return Law.speed",
    "class Law:\n    @staticmethod\n    def speed(): return ?\ndef model(): return Law.speed()",
    "class Base:\n    def speed(self): return ?\nclass Law(Base): pass\nmodel = Law().speed",
    "@dataclasses.dataclass(slots=True)\nclass Law:\n    speed: int\nlaw = Law(?)\ndef model(): return law",
    "class Mode(enum.Enum):\n    A = 1\n    B = 2\nmode = Mode(?)\ndef model(): return mode",
    "class Mode(enum.Enum):\n    A = 1\n    B = 2\n    C = 3\nmodes = {Mode(?), Mode.C}\ndef model(): return modes",
    "class Node: pass\na, b, c = Node(), Node(), Node()\na.to, b.to, c.to, c.size = {b}, {a, c}, {a, b}, ?\n"
    "def model(): return a",
]


def written(program, number):
    return IMPORTS + program.replace("?", str(number))


def typed_at_a_prompt(text):
    names = {"__name__": "__main__"}
    exec(text, names)
    return names["model"]


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_changed_value_is_seen_and_an_equal_one_is_not(program):
    one, again, other = (code_hash(typed_at_a_prompt(written(program, number))) for number in (1, 1, 2))
    assert one == again != other


def test_using_a_library_object_changes_nothing():
    model = typed_at_a_prompt(
        f"{IMPORTS}rng, log = np.random.default_rng(), logging.getLogger('model')\ndef model(): log.debug(rng.random())"
    )
    before = code_hash(model)
    model()
    assert code_hash(model) == before


@pytest.mark.slow
def test_every_process_finds_the_same_hashes(monkeypatch):
    script = "\n".join(f"{written(program, 1)}\nprint(code_hash(model))" for program in PROGRAMS)
    command = [sys.executable, "-c", f"from sensi.models.code_hash import code_hash, is_same_code\n{script}"]
    printed = []
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        printed.append(subprocess.run(command, capture_output=True, check=True).stdout.split())
    assert printed[0] == printed[1]
    assert len(set(printed[0])) == len(PROGRAMS)


def test_the_hashes_in_old_stores_still_hold():
    data = [pd.Series([1.5, 2], [3, 4]), pd.Index([0.1, np.nan, -0.0]), pd.RangeIndex(3), [], [1, True], {"a", 1}]
    assert code_hash(data) == "5a9f5bd0f2b853285fd4591580c3c1af2126a64a8e1d8ff612b99e476962146d"
    present = code_hash({1, frozenset("a")})
    assert is_same_code("eeef94927fd6bf888d460f66405117180ceba1c48d3d58337c40077a26d607b5", present)
    assert not is_same_code(code_hash({1, frozenset("b")}), present)
