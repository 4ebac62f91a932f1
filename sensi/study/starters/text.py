"""The parts that the starter studies share."""

import json
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sensi.inputs.yamlfile import parse_yaml
from sensi.network.network import Network
from sensi.study.study import Study

MOST_SAMPLES, FEWEST_SAMPLES = 128, 16
FEWEST_DESTINATIONS = 16
PATIENCE_SECONDS, TOO_LONG_SECONDS = 110, 900  # as forecast for two workers, which errs on the long side

_NO_NAMES = ("run", "config", "network", "osm")  # of files, whose folder says more

_HEAD = """\
# A starter study: {question}
# The ranges are guesses. Replace them with what you know, then: sensi check FILE, and sensi run FILE.
name: {name}

# {roads:,} roads, {kilometres:,.1f} km. `sensi network` lists what was assumed and repaired in reading it.
network:
  type: file
{options}

# $name stands for a factor, below. Bare numbers are metres, seconds and vehicles.
model:
"""

ROAD_FACTORS = """\
  type: lwr
  roads:
    - {capacity_scale: $capacity, speed_scale: $free_speed}
"""

_DESIGN = """
# More samples give narrower intervals. Raise the number and run again: finished work is reused.
design: {{type: sobol, samples: {samples}, seed: 1}}
"""


def head_of(file: Path, options: Mapping[str, Any], folder: Path, network: Network, question: str) -> str:
    """Up to the key `model`, for a spec in `folder`."""
    keys = {"path": os.path.relpath(file.resolve(), folder), **options}
    name = file.resolve().name.partition(".")[0]
    return _HEAD.format(
        question=question,
        name=quoted((file.resolve().parent.name or name) if name in _NO_NAMES else name),
        roads=len(network.roads),
        kilometres=network.roads["length"].sum() / 1000,
        options="\n".join(f"  {key}: {quoted(value)}" for key, value in keys.items()),
    )


def with_design(network: Network, text: str) -> str:
    """With as many samples as are quick."""
    samples, seconds = MOST_SAMPLES, seconds_for(network, text, MOST_SAMPLES)
    while samples > FEWEST_SAMPLES and seconds > PATIENCE_SECONDS:
        samples, seconds = samples // 2, seconds / 2
    return text + _DESIGN.format(samples=samples)


def seconds_for(network: Network, text: str, samples: int) -> float:
    spec = parse_yaml(text + _DESIGN.format(samples=samples), "the starter study").data
    return Study.from_dict(spec | {"network": network}).check(workers=2).seconds


def comment(text: str, indent: str = "  ") -> str:
    return textwrap.fill(
        text, 118, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ", break_on_hyphens=False
    )


def quoted(value: Any) -> str:
    """JSON is YAML, and keeps any text as text."""
    return json.dumps(value, ensure_ascii=False)
