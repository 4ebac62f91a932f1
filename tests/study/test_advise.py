"""Advice for the choice of scheme, and the error of a count."""

import pytest

import sensi
from tests.study.specs import UNIT
from tests.traffic.cases import corridor, streets

NORMAL = {"type": "normal", "mean": 0, "std": 1}
LATIN = {"design": {"type": "latin", "samples": 256}, "analysis": {"methods": ["pawn"]}}


def three_schemes(x, network, times):
    """The second road tells the saving of either option. Only the first tells which saves more."""
    cost = {"old": 1000 + 100 * x["both"], "near": 0, "best": -20 + x["x1"] + 2 * x["x2"]}[x["scheme"]]
    return {"density": [[10 + x["both"]] * 2], "flow": [[10 + x["x2"], 10 + x["both"]]], "cost": cost, "same": 1}


def test_the_advice_for_schemes_is_about_the_two_best(run, cli, tmp_path):
    scheme = {"type": "choice", "values": ["old", "best", "near"], "nominal": "old"}
    result = run(
        {
            "network": streets(p=("ab", {"cells": 1}), q=("bc", {"cells": 1})),
            "model": {"type": "python", "function": three_schemes, "outputs": ["cost", "same"]},
            "times": [60],
            "factors": {"x1": NORMAL, "x2": NORMAL, "both": NORMAL, "scheme": scheme},
            "compare": "scheme",
            **LATIN,
        }
    )
    error = {"flow": "1 veh/s"}
    # Read with an error of 1, x2 keeps half its variance, so x1 + 2 x2 keeps 3 of its 5.
    expected = ["p", "flow", pytest.approx(1 - (3 / 5) ** 0.5, abs=0.04)]
    assert sensi.advise(result, 1, schemes=True, error=error).values.tolist() == [expected]
    assert sensi.advise(result, 1, measure="cost", error=error)["road"][0] == "q"
    with pytest.raises(sensi.InputError, match="the difference in 'same' is the same in every future"):
        sensi.advise(result, measure="same", schemes=True)
    assert "the difference in “cost” between “best” and “near”" in cli("advise", "study.zarr", "--schemes")[1]
    page = sensi.write_report(result, tmp_path / "r.html").read_text()
    assert "What to measure next" in page
    assert "Measuring the flow" not in page  # "best" wins in every future


def test_a_count_of_few_vehicles_tells_little(run):
    model = {"type": "lwr", "demand": {"scale": "$load"}}
    factors = {"load": UNIT | {"low": 0.5, "high": 1.5}}
    result = run({"network": corridor(0.004), "model": model, "times": [1000, 2000], "factors": factors, **LATIN})

    def reduction(**error):
        return sensi.advise(result, 1, error=error)["reduction"][0]

    assert reduction() == pytest.approx(reduction(flow=f"{4**0.5 / 1000} veh/s"), abs=0.02)  # of four vehicles
    assert reduction() < reduction(flow="10 %") / 2
    with pytest.raises(sensi.InputError, match="compares no schemes"):
        sensi.advise(result, schemes=True)
