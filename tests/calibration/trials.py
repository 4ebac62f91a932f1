"""Calibration and advice on real data and on invented truths. The long tests and the benchmark share these."""

import subprocess
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

import sensi
from sensi.calibration.smoother import next_round, prior_ensemble
from sensi.inputs.yamlfile import read_yaml
from sensi.sensitivity.designs.base import codes_at
from tests.needs import ROOT, shared
from tests.study.specs import COMMAND

I405_DAYS = [f"2019-04-{day:02}" for day in (1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 15)]
MILE = 1609.344


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def geh(modelled, counted):
    return np.sqrt(2 * (modelled - counted) ** 2 / (modelled + counted))


def i405_day(day, folder):
    """From the table to the report by the command line, and scored here from `validation` and the postmiles."""
    table = pd.read_csv(shared("measured/i405/measurements.csv.gz")).query("date == @day")
    table.to_csv(folder / "day.csv", index=False)
    started = time.perf_counter()
    for arguments in (["init", "day.csv"], ["run", "study.yaml", "--workers", "2"]):
        subprocess.run([*COMMAND, *arguments], cwd=folder, check=True, capture_output=True)
    seconds, rows = time.perf_counter() - started, sensi.open_result(folder / "study.zarr").validation
    rows["at"] = MILE * rows["detector"].map(table.groupby(table["vds"].astype(str))["postmile"].first())
    speeds, flows = rows.query("quantity == 'speed'"), rows.query("quantity == 'flow'")
    fitted, held = speeds.query("not held_out"), speeds.query("held_out")
    at_the_time = dict(list(fitted.sort_values("at").groupby("start")))
    between = [np.interp(row.at, *at_the_time[row.start][["at", "measured"]].T.to_numpy()) for row in held.itertuples()]

    def minutes(name):
        grid = speeds.pivot(index="start", columns="at", values=name).interpolate(
            "index", axis=1, limit_direction="both"
        )
        return np.trapezoid(1 / grid, grid.columns).reshape(-1, 3).mean(axis=1)

    hours = flows.groupby(["held_out", "detector", flows["start"] // 3600])[["modelled", "measured"]].mean() * 3600
    is_good = (geh(hours["modelled"], hours["measured"]) < 5).groupby("held_out").mean()
    return {
        "fitted km/h": 3.6 * rms(fitted["modelled"] - fitted["measured"]),
        "held-out km/h": 3.6 * rms(held["modelled"] - held["measured"]),
        "interpolated km/h": 3.6 * rms(between - held["measured"]),
        "in the band": held["measured"].between(held["low"], held["high"]).mean(),
        "journeys": (abs(minutes("modelled") / minutes("measured") - 1) <= 0.15).mean(),
        "GEH fitted": is_good[False],
        "GEH held out": is_good[True],
        "seconds": seconds,
    }


def simulated(study, scores):
    """The model's arrays at these normal scores of the factors."""
    laws = study.factors.items()
    codes = codes_at(ndtr(scores), study.factors).tolist()
    runs = {
        run: {name: law.decode(code) for (name, law), code in zip(laws, row, strict=True)}
        for run, row in enumerate(codes)
    }
    return study.model.simulate(runs, "").arrays


def town_coverage(truths, samples):
    """By factor, how often the 90 % interval holds the truth. The rounds are a study's, without its store."""
    spec = read_yaml(ROOT / "studies/town/calibration.yaml").data
    study = sensi.Study.from_dict(spec, ROOT / "studies/town")._study
    is_fitted, factors, held = ~study.measurements.table["held_out"].to_numpy(), len(study.factors), []
    for seed in range(truths):
        rng = np.random.default_rng([5, seed])
        truth = rng.standard_normal((1, factors))
        readings = study.measurements.readings(is_fitted)
        exact = simulated(study, truth)[study.model.sites.array][0, is_fitted]
        readings = replace(readings, measured=exact + readings.first_errors * rng.standard_normal(len(exact)))
        ensemble, rounds = prior_ensemble(samples, factors, len(exact), rng), study.design.rounds
        for done in range(rounds):
            modelled = simulated(study, ensemble.scores)[study.model.sites.array][:, is_fitted]
            ensemble = next_round(ensemble, modelled, np.ones(samples, bool), readings, rounds - done, rng)
        low, high = np.quantile(codes_at(ndtr(ensemble.scores), study.factors), [0.05, 0.95], axis=0)
        held.append((low <= (true := codes_at(ndtr(truth), study.factors)[0])) & (true <= high))
    return pd.Series(np.mean(held, axis=0), list(study.factors))


def anaheim_advice(folder, truths=64, random_sets=5):
    """By set of five detectors, the forecast's error on fresh truths as a share of that with none.

    Each truth's noisy readings correct the study's draws in two ways that share no code with the advice: by a
    regression of the fields on the readings, and by weighing the draws.
    """
    network = {"type": "file", "path": str(shared("networks/tntp/Anaheim/Anaheim_net.tntp"))}
    network |= {"length_unit": "ft", "time_unit": "min", "trips": str(shared("trips/Anaheim_trips.tntp"))}
    spec = {"network": network, "model": {"type": "lwr", "trips": [{"scale": 0.6}, {"scale": "$leaving"}]}}
    spec |= {
        "times": [1200, 2400],
        "factors": {"leaving": {"type": "uniform", "low": 0.6, "high": 1.4, "per": "origin"}},
    }
    study = sensi.Study.from_dict(
        spec | {"design": {"type": "latin", "samples": 256}, "analysis": {"methods": ["pawn"]}}
    )
    result, rng = study.run(folder / "anaheim.zarr", workers=2, progress=False), np.random.default_rng(1)
    advice = sensi.advise(result, 5, error={"flow": "10 %", "speed": "10 %"})
    fresh = simulated(study._study, rng.standard_normal((truths, len(result.runs.columns))))
    fields, traffic = result.fields[result.draws].values, result.array("traffic")[result.draws].values
    flows = traffic[:, :, 0].mean(axis=(0, 1))
    kinds = advice["quantity"].map({"flow": 0, "speed": 1}).to_numpy()
    sets = {
        "advised": (kinds, result.network.roads.index.get_indexer(advice["road"])),
        "busiest": (0, np.argsort(-flows)[:5]),
    }
    sets |= {
        f"random {one + 1}": (0, rng.choice(np.flatnonzero(flows > 0), 5, replace=False)) for one in range(random_sets)
    }

    def error(forecasts):
        return sensi.wasserstein(result.network, forecasts.clip(0), fresh["fields"]).mean()

    errors, mean = {}, fields.mean(axis=0)
    for name, (kind, roads) in sets.items():
        known, true = (one[:, :, kind, roads].reshape(len(one), -1) for one in (traffic, fresh["traffic"]))
        sizes = 0.1 * known.mean(axis=0) + 1e-9
        seen = (true - known.mean(axis=0)) / sizes + np.random.default_rng(2).standard_normal(true.shape)
        known = (known - known.mean(axis=0)) / sizes
        by_regression = seen @ np.linalg.solve(known.T @ known + len(known) * np.eye(len(sizes)), known.T)
        by_weight = softmax(-((seen[:, None] - known) ** 2).sum(axis=2) / 2, axis=1)
        errors[name] = [error(mean + np.tensordot(one, fields - mean, 1)) for one in (by_regression, by_weight)]
    table = pd.DataFrame(errors, ["regression", "weights"]).T / error(np.broadcast_to(mean, fresh["fields"].shape))
    return table, advice


def wildau_spec():
    """Its own flows, with a factor for each origin and each destination."""
    path = shared("measured/wildau")
    law = {"type": "log_normal", "median": 1, "log_std": 0.5}
    return {
        "network": sensi.read_network(path / "flow1_Spaet.sumocfg"),
        "model": {"type": "lwr", "trips": [{"scale": "$leaving"}, {"scale": "$arriving"}]},
        "times": [3610, 7010],
        "factors": {"leaving": law | {"per": "origin"}, "arriving": law | {"per": "destination"}},
        "measurements": {"path": str(path / "edgedata-file_Wildau.xml")},
        "design": {"type": "calibration", "samples": 128},
        "analysis": {"methods": ["pawn"]},
    }


def wildau(folder, folds=0):
    """By detector, its count: measured, before the fit, after it, and with `folds`, from a fit that left it out."""
    spec = wildau_spec()

    def counts(name, **changes):
        rows = (
            sensi.Study.from_dict(spec | changes, folder)
            .run(folder / f"{name}.zarr", workers=2, progress=False)
            .validation
        )
        return rows.set_index("detector")[["measured", "modelled"]].mul(
            (rows["end"] - rows["start"]).to_numpy(), axis=0
        )

    table = counts("fitted").rename(columns={"modelled": "fitted"})
    table["before"] = counts("nominal", design={"type": "sweep", "values": {"leaving": [1]}}, analysis={})["modelled"]
    for fold in range(folds):
        held = table.index[fold::folds].tolist()
        table.loc[held, "left out"] = counts(fold, measurements=spec["measurements"] | {"hold_out": held})["modelled"]
    return table
