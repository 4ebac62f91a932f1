"""Implausible traffic fails a check that says where and how much, and withholds the verdicts that rest on it."""

import re
from dataclasses import replace

import pytest

import sensi
from sensi.report.findings import findings
from tests.needs import shared
from tests.network.real_networks import NETWORKS
from tests.study.specs import failed_checks
from tests.traffic.cases import corridor, streets

SIGNAL = {"roads": "up", "cycle": 60, "green": [0, 40]}


def study(network, time=1200, **model):
    """With a signal, so that there is some delay. "idle" acts only after the end."""
    rules = {
        "type": "lwr",
        "demand": [{"scale": "$load"}],
        "signals": [SIGNAL],
        "incidents": [{"roads": "all", "start": 1e6, "capacity_scale": "$idle"}],
    }
    return {
        "network": network,
        "model": rules | model,
        "times": [time],
        "factors": {
            "load": {"type": "uniform", "low": 0.9, "high": 1.1},
            "idle": {"type": "uniform", "low": 0, "high": 1},
        },
        "design": {"type": "sobol", "samples": 16},
    }


def with_roads(network, **columns):
    return replace(network, roads=network.roads.assign(**columns))


def verdicts(result):
    text = " ".join(findings(result))
    return ["depends most on “load”" in text, "“idle” can be fixed" in text]


@pytest.mark.slow
def test_plausible_traffic_gets_both_verdicts(run):
    result = run(study(corridor(0.2)))
    assert not failed_checks(result)
    assert verdicts(result) == [True, True]


RING = streets(up=("ab", {"demand": 0.2}), on=("bc", {}), back=("cb", {"exit_share": 0.01}))


@pytest.mark.parametrize(
    ("spec", "name", "words", "leads"),
    [
        (study(corridor(0.6), signals=None), "Unserved demand", r"In 65 of 65 runs.* 19\d vehicles.* road up\.", False),
        (study(RING, 3000), "Gridlock", "roads (up|on|back), ", False),
        (study(corridor(0.02), closures={"roads": "down"}), "Trapped vehicles", r"26\.\d vehicles.* road up\.", False),
        (study(corridor(0.2), signals=None), "Delay", "no delay in any run", True),
        (study(corridor(0.2), 90), "Still filling", "100 % of those that enter", True),
        (study(corridor(0.0), demand={"load": 0.4, "scale": "$load"}), "Invented demand", r"\(up\).* 720 veh/h", True),
        (
            study(
                replace(corridor(0.2), signals=("b", "c")),
                signals=[SIGNAL, SIGNAL | {"roads": "down", "active": False}],
            ),
            "Ignored signals",
            r"1 junction \(c\)",
            True,
        ),
        (
            study(with_roads(corridor(0.2), volume=0.2, capacity=[0.5, 0.18]), 600),
            "Volumes above capacity",
            r"by 14\d veh/h.* road down\.",
            True,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and value[0].isupper() and "." not in value else "",
)
def test_each_kind_of_implausible_traffic(run, spec, name, words, leads):
    result = run(spec | {"store": {"fields": "none"}})
    assert re.search(words, text := failed_checks(result)[name])
    assert text in repr(result)
    assert verdicts(result) == [leads, False]


def test_counted_demand_replaces_invented_demand_and_check_warns_before_a_run():
    invented = study(corridor(0.0), demand=[{"load": 0.4, "scale": "$load"}])
    assert "Warning: The demand on 1 entry road" in str(sensi.Study.from_dict(invented).check())
    invented["model"]["demand"].append({"flow": 0.2})
    assert "Warning" not in str(sensi.Study.from_dict(invented).check())


@pytest.mark.slow
def test_one_closure_that_traps_vehicles_withholds_the_ranking_of_a_sweep(run):
    exits = {f"exit{number}": ("c" + "defghijklmnopqrstuvwxyz"[number], {"exit_share": 1.0}) for number in range(22)}
    network = streets(up=("ab", {"demand": 0.1}), link=("bc", {}), **exits)
    closed = {"type": "choice", "values": [False, True], "nominal": False, "per": {"roads": ["link", *exits]}}
    spec = study(network, closures=[{"active": "$closed"}], demand=None, incidents=None)
    result = run(spec | {"factors": {"closed": closed}, "design": {"type": "sweep"}})
    assert failed_checks(result)["Trapped vehicles"].startswith("In 1 of 24 runs.")
    assert findings(result)[0].startswith("The ranking can't be trusted")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("SiouxFalls", {"Unserved demand", "Still filling", "Volumes above capacity"}),
        ("Lima", {"Delay", "Invented demand"}),
        ("Doerpfeldstr", {"Gridlock", "Invented demand", "Ignored signals"}),
    ],
)
def test_real_networks_with_turning_shares_say_what_is_implausible(run, name, expected):
    path, options, _ = NETWORKS[name]
    key, low, high = ("scale", 0.8, 1.2) if name == "SiouxFalls" else ("load", 0.1, 0.2)
    around = {"type": "uniform", "low": 0.85, "high": 1.15}
    roads = {"capacity_scale": "$capacity", "speed_scale": "$free_speed"}
    spec = {
        "network": {"type": "file", "path": str(shared(f"networks/{path}")), **options},
        "model": {"type": "lwr", "roads": [roads], "demand": {key: "$load"}},
        "times": [300, 600, 900, 1200],
        "factors": {"load": around | {"low": low, "high": high}, "capacity": around, "free_speed": around},
        "design": {"type": "sobol", "samples": 8, "seed": 1},
    }
    result = run(spec)
    assert expected <= failed_checks(result).keys()
    assert "can be fixed" not in " ".join(findings(result))
