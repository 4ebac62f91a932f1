"""The JSON Schema accepts the specs that Sensi does, and refuses the mistakes that need no network."""

import copy
import json
import random

import pytest
from jsonschema import Draft7Validator

import sensi
from sensi.inputs.yamlfile import parse_yaml, read_yaml
from sensi.models.registry import MODELS
from sensi.study.json_schema import schema_text
from tests.manual import PAGES, steps
from tests.needs import ROOT
from tests.study.specs import grid

SCHEMA = json.loads(schema_text())
VALIDATOR = Draft7Validator(SCHEMA)
SPECS = sorted(path for folder in ("studies", "sensi", "tests/faults") for path in (ROOT / folder).rglob("*.yaml"))


def faults(spec):
    return [f"{error.json_path}: {error.message[:200]}" for error in VALIDATOR.iter_errors(spec)]


def mappings(node, key=()):
    if isinstance(node, dict):
        yield key, node
    for part, item in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield from mappings(item, (*key, part))


def test_it_is_a_schema_that_describes_every_key_and_type_of_model():
    Draft7Validator.check_schema(SCHEMA)
    keys = [one for key, node in mappings(SCHEMA) if "if" not in key for one in node.get("properties", {}).items()]
    assert len(keys) > 300
    assert {name for name, shape in keys if name != "type" and not shape.get("description")} == set()
    assert SCHEMA["properties"]["model"]["properties"]["type"]["enum"] == list(MODELS)


@pytest.mark.parametrize("path", SPECS, ids=lambda path: str(path.relative_to(ROOT)))
def test_the_ready_studies_are_valid(path):
    assert faults(read_yaml(path).data) == []


def test_the_manuals_specs_and_their_parts_are_valid():
    texts = [step.text for page in PAGES for step in steps(page) if step.kind == "yaml" and step.text[0].isalpha()]
    texts = [part for text in texts for part in (text.splitlines() if text.startswith("design:") else [text])]
    parts = [parse_yaml(text, "page").data for text in texts if not text.startswith("type:")]
    assert len(parts) > 25
    for part in parts:
        is_of_the_model = part.keys() <= {"demand", "trips"}
        assert faults(grid() | ({"model": {"type": "lwr", **part}} if is_of_the_model else part)) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["town/study", "town/bypass", "town/calibration", "own_model/command"])
def test_a_misspelt_key_is_refused_as_sensi_refuses_it(name):
    path, chance = ROOT / f"studies/{name}.yaml", random.Random(0)
    spec = json.loads(json.dumps(read_yaml(path).data))
    places = [place for place, (key, _) in enumerate(mappings(spec)) if key not in (("factors",), ("measures",))]
    for place in places:
        wrong = copy.deepcopy(spec)
        _, node = list(mappings(wrong))[place]
        key = chance.choice(list(node))
        node[f"{key}x"] = node.pop(key)
        assert faults(wrong), key
        if place % 5 == 0:
            with pytest.raises(sensi.InputError):
                sensi.Study.from_dict(wrong, path.parent)


@pytest.mark.parametrize(
    "change",
    [
        {"design__samples": "many"},
        {"design__samples": 1},
        {"design__type": "sobel"},
        {"design__levels": 4},
        {"factors__sigma": {"type": "uniform", "low": 0}},
        {"model__diagram__critical_density": "sigma"},
        {"model__diagram__congested_density": 0.5},
        {"model__initial": [{"density": 0.1, "span": [0, 0.5, 1]}]},
        {"model__closures": {"roads": [1], "active": "yes"}},
        {"analysis": {"methods": ["sobel:delay"]}},
        {"times": []},
    ],
    ids=str,
)
def test_a_value_of_the_wrong_kind_is_refused_as_sensi_refuses_it(change):
    assert faults(grid(**change))
    with pytest.raises(sensi.InputError):
        sensi.Study.from_dict(grid(**change))


@pytest.mark.slow
def test_init_writes_it_beside_the_spec_and_keeps_another_file_of_its_name(cli, tmp_path):
    cli("init", ROOT / "studies/corridor/detectors.csv", "--out", "a/study.yaml")
    name = (tmp_path / "a/study.yaml").read_text().splitlines()[0].removeprefix("# yaml-language-server: $schema=")
    assert (tmp_path / "a" / name).read_text() == cli("schema")[1]
    assert faults(read_yaml(tmp_path / "a/study.yaml").data) == []
    (tmp_path / name).write_text("[1]")
    assert (cli("init")[0], (tmp_path / name).read_text()) == (0, "[1]")


def test_the_ready_studies_copy_is_current():
    assert (ROOT / "studies/sensi.schema.json").read_text() == schema_text(), "Renew it with `sensi schema`."
