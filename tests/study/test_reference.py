"""Whole studies against a separate transcription of the paper's equations and its dense LP."""

import json

import numpy as np
import pytest

from tests.needs import ROOT


def switch(nominal, other):
    return {"x": {"type": "choice", "values": [nominal, other], "nominal": nominal}}


def setting(test, size):
    rightward = [{"roads": "rightward", "density": 0.5}]
    diagram = {"type": "triangular", "critical_density": 0.3, "max_flux": 0.25}
    centre_road = {3: 4, 5: 11}[size]
    model, factors = {
        "initial_data": (
            {"initial": [{"roads": "$x", "span": [0, 0.5], "density": 0.5}]},
            switch("rightward", "leftward"),
        ),
        "critical_density": ({"initial": rightward, "diagram": diagram | {"critical_density": "$x"}}, switch(0.3, 0.2)),
        "max_flux": ({"initial": rightward, "diagram": diagram | {"max_flux": "$x"}}, switch(0.25, 0.3)),
        "single_junction": (
            {"initial": [{"density": 0.5}], "turning": [{"junctions": [(size**2 + 1) // 2], "bias": "$x"}]},
            switch(0, 0.1),
        ),
        "all_junctions": (
            {"initial": [{"density": 0.5}], "turning": "$x"},
            switch([], [{"junctions": "odd", "bias": 0.1}, {"junctions": "even", "bias": -0.1}]),
        ),
        "closure": (
            {"initial": [{"density": 0.3}], "closures": [{"roads": [centre_road], "start": 0, "active": "$x"}]},
            switch(False, True),
        ),
    }[test]
    return {"type": "lwr", "diagram": diagram, **model}, factors


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_every_reference_case_is_matched(run, solver):
    reference = json.loads((ROOT / "tests/reference.json").read_text())
    assert len(reference["cases"]) == 12
    for number, case in enumerate(reference["cases"]):
        model, factors = setting(case["test"], case["size"])
        spec = {
            "network": {"type": "manhattan", "size": case["size"], "cells_per_road": reference["cells_per_road"]},
            "model": model | {"time_step": reference["time_step"]},
            "times": case["times"],
            "factors": factors,
            "design": {"type": "sweep", "values": {"x": factors["x"]["values"][1:]}},
            "distance": {"solver": solver},
        }
        distances = run(spec, f"{number}.zarr").distances
        for metric in ("wasserstein", "l1"):
            found = distances[distances["metric"] == metric]
            assert found["time"].tolist() == case["times"]
            np.testing.assert_allclose(found["distance"], case[metric], rtol=1e-8, err_msg=f"{metric}: {case}")
