import numpy as np
import pytest

import sensi
from sensi.study.settings import parse_settings
from sensi.study.spec import build_times
from tests.study.specs import assert_same_result, grid

SPEC = """\
name: example
network: {type: manhattan, size: 5, cells_per_road: 10}
model:
  type: lwr
  diagram: {type: triangular, critical_density: $sigma, max_flux: 0.25}
  initial:
    - {density: 0.25}
    - {roads: rightward, span: [0, 0.5], density: 0.75}
  turning:
    - {junctions: [13], bias: $centre}
  closures:
    - {roads: [11], start: 0, active: $closed}
  time_step: 0.025
times: [2, 20]
factors:
  sigma: {type: uniform, low: 0.2, high: 0.4, nominal: 0.3}
  centre: {type: uniform, low: -0.1, high: 0.1}
  closed: {type: choice, values: [false, true], nominal: false}
design: {type: sobol, samples: 256, seed: 1}
distance: {solver: auto}
"""


def message_for(tmp_path, text, overrides=None):
    (tmp_path / "spec.yaml").write_text(text)
    with pytest.raises(sensi.InputError) as caught:
        sensi.Study.from_file(tmp_path / "spec.yaml", overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("distance:", "distnace:", 20, ["distnace", "Did you mean 'distance'"]),
        ("cells_per_road", "cell_per_road", 2, ["network.cell_per_road", "'cells_per_road'"]),
        ("manhattan", "manhatan", 2, ["network.type", "'manhattan'"]),
        ("size: 5", "size: 1", 2, ["network.size"]),
        ("size: 5", "size: 100000", 2, ["limit"]),
        ("type: lwr", "type: lrw", 4, ["model.type", "'lwr'"]),
        ("  closures:", "  closure:", 11, ["model.closure", "'closures'"]),
        ("max_flux", "maxflux", 5, ["model.diagram.maxflux", "'max_flux'"]),
        ("times: [2, 20]", "times: [2, 20]\ntimes: [3]", 15, ["'times' is repeated from line 14"]),
        ("$sigma", "$sigam", 5, ["model.diagram.critical_density", "Did you mean 'sigma'"]),
        ("$centre", "0.1", 17, ["factors.centre", "never used"]),
        ("[11]", "[81]", 12, ["model.closures[0].roads", "81"]),
        ("rightward", "rigthward", 8, ["model.initial[1].roads", "'rightward'"]),
        ("high: 0.1", "high: 0.3", 10, ["model.turning[0].bias", "[0, 1]"]),
        ("0.025", "0.09", 13, ["model.time_step"]),
        ("density: 0.25", "density: -0.25", 7, ["model.initial[0].density"]),
        ("density: 0.25", "density: .nan", 7, ["model.initial[0].density"]),
        ("density: 0.25", "density: 0,25", 7, ["decimal comma"]),
        ("[2, 20]", "[20, 2]", 14, ["times[1]", "out of order"]),
        ("[2, 20]", "[2, 20 min]", 14, ["times[1]", "no units"]),
        ("[2, 20]", "{stop: 20, step: 1e-9}", 14, ["times.step"]),
        ("low: 0.2", "low: 0.5", 16, ["factors.sigma.low"]),
        ("type: choice", "type: choise", 18, ["factors.closed.type", "'choice'"]),
        ("samples: 256", "samples: 1000000000000", 19, ["design.samples", "limit"]),
        ("solver: auto", "solver: higs", 20, ["distance.solver", "'highs'"]),
        ("distance: {solver: auto}", "analysis: {methods: [sobl]}", 20, ["analysis.methods[0]", "'sobol'"]),
        ("distance: {solver: auto}", "repeat: {network.size: [5, 3]}", 20, ["with network.size=3", "13"]),
        ("  type: lwr", "\ttype: lwr", 4, ["tabs"]),
        ("name: example", "name: !!python/object/apply:os.getcwd []", 1, ["tag"]),
    ],
)
def test_a_fault_is_named_with_its_file_line_key_and_fix(tmp_path, old, new, line, words):
    message = message_for(tmp_path, SPEC.replace(old, new))
    assert f"spec.yaml, line {line}:" in message
    assert all(word in message for word in words), message
    assert "\n" not in message


def test_a_fault_in_an_override_blames_the_override(tmp_path):
    assert "with --set design.sampels" in message_for(tmp_path, SPEC, {"design.sampels": 8})
    assert "with --set desing.samples" in message_for(tmp_path, SPEC, {"desing.samples": 8})
    assert "list of 2" in message_for(tmp_path, SPEC, {"model.initial[2].density": 0})
    assert "line 20" in message_for(tmp_path, SPEC.replace("auto", "x"), {"design.samples": 8})


@pytest.mark.slow
def test_aliases_and_nesting_are_bounded(tmp_path):
    doubling = "a0: &a0 [1, 1]\n" + "".join(
        f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}, *a{n - 1}, *a{n - 1}]\n" for n in range(1, 16)
    )
    assert "aliases" in message_for(tmp_path, doubling)
    assert "nested" in message_for(tmp_path, "a: &a [*a]")
    assert "nested" in message_for(tmp_path, "a: " + "[" * 1000 + "]" * 1000)
    assert "not a study spec" in message_for(tmp_path, "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = SPEC.replace("example", "Café").replace("\n", "\r\n").replace("\n  type", "\n\u00a0\u00a0type")
    (tmp_path / "spec.yaml").write_bytes(text.encode(encoding))
    study = sensi.Study.from_file(tmp_path / "spec.yaml")
    assert (study.name, study.check().time_step) == ("Café", 0.025)


def test_a_range_of_times_includes_its_stop_and_reads_as_typed():
    assert build_times({"start": 0, "stop": 0.4, "step": 0.1}).tolist() == [0, 0.1, 0.2, 0.3, 0.4]
    assert build_times({"start": "1 min", "stop": "0.05 h", "step": 50}).tolist() == [60, 110, 160, 180]


def test_settings_are_yaml_and_paths_start_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a #1.csv").touch()
    settings = ["design.samples=8", "times=[1, 2 min]", "name=a: b", "network.path=a #1.csv", "observed.path=2024"]
    assert list(parse_settings(settings).values()) == [8, [1, "2 min"], "a: b", str(tmp_path / "a #1.csv"), "2024"]
    with pytest.raises(sensi.InputError, match="KEY=VALUE"):
        parse_settings(["samples"])


@pytest.mark.slow
def test_typed_objects_give_the_same_study_as_a_mapping(run):
    typed = sensi.Study(
        network=sensi.Network.manhattan(3, cells_per_road=4),
        model=sensi.LWR(**{key: value for key, value in grid()["model"].items() if key != "type"}),
        times=np.array([1, 4]),
        factors=sensi.factors_from_salib(
            {"num_vars": 2, "names": ["sigma", "centre"], "bounds": [[0.2, 0.4], [-0.1, 0.1]]}
        ),
        design=sensi.Sobol(samples=16, seed=1),
    )
    assert_same_result(run(typed), run(grid(), "mapping.zarr"))


@pytest.mark.slow
def test_a_factor_per_junction_equals_the_rules_written_out(run):
    law = {"type": "uniform", "low": -0.1, "high": 0.1}
    common = {"model__diagram__critical_density": 0.3, "design": {"type": "morris", "samples": 4}}
    short = grid(**common, model__turning=[{"bias": "$b"}], factors={"b": law | {"per": {"junctions": [2, 5]}}})
    rules = [{"junctions": [junction], "bias": f"$b[{junction}]"} for junction in (2, 5)]
    result = run(short)
    assert_same_result(
        result, run(grid(**common, model__turning=rules, factors={"b[2]": law, "b[5]": law}), "long.zarr")
    )
    assert result.record["places"] == {"b[2]": ["junctions", 2], "b[5]": ["junctions", 5]}

    short["factors"]["b"] = law | {"high": 0.3, "per": "junction"}
    with pytest.raises(sensi.InputError, match=r"model\.turning\[0\]\.bias"):
        sensi.Study.from_dict(short)


@pytest.mark.slow
def test_a_spec_without_factors_is_one_run(run):
    spec = grid(factors={}, design=None, model={"type": "lwr", "initial": [{"density": 0.3}]})
    result = run(spec)
    np.testing.assert_allclose(result.fields, np.full((1, 2, 96), 0.3))
    assert result.indices.empty
    assert result.distances.empty
    assert "1 run" in repr(result)


@pytest.mark.slow
def test_repeats_equal_the_studies_written_out(run):
    result = run(grid(repeat={"network.cells_per_road": [2, 4]}))
    assert result.repeats["network.cells_per_road=4"] is result
    assert_same_result(result.repeats["network.cells_per_road=2"], run(grid(network__cells_per_road=2), "two.zarr"))


@pytest.mark.slow
def test_a_notebook_shows_names_as_text(run):
    html = run(grid(name="</script><b>"))._repr_html_()
    assert "&lt;/script&gt;&lt;b&gt;" in html
    assert "<td>sigma</td>" in html


@pytest.mark.slow
def test_an_integer_factor_names_a_road_as_a_choice_does(run):
    def closing(law):
        design = {"type": "sweep", "values": {"road": [2, 4, 5]}}
        closures = [{"roads": "$road"}]
        return grid(model={"type": "lwr", "initial": [{"density": 0.3}], "closures": closures}) | {
            "factors": {"road": law | {"nominal": 1}},
            "design": design,
        }

    by_integer = run(closing({"type": "integer", "low": 1, "high": 6}), "integer.zarr")
    by_choice = run(closing({"type": "choice", "values": [1, 2, 3, 4, 5, 6]}), "choice.zarr")
    np.testing.assert_array_equal(by_integer.fields, by_choice.fields)
    assert by_integer.to_nominal().iloc[1:].min(axis=None) > 0.01
