"""Runs studies of every kind on a local cluster, with their reports, and writes their tables to FOLDER/tables.json."""

import json
import sys
from pathlib import Path

import sensi
from sensi.cluster.connect import connect
from sensi.cluster.placement import Placement
from tests.needs import ROOT
from tests.study.specs import grid
from tests.study.sumo_scenarios import spec_of, write_scenario

TABLES = ("runs", "distances", "indices", "overall")
FITS = ("posterior", "calibration", "validation")


def studies(folder):
    """Each with its name and its further tables. All have seed 0, which some libraries take for no seed."""

    def small(design, samples, *methods, **keys):
        spec = grid(design={"type": design, "samples": samples, "seed": 0}, analysis={"methods": list(methods)}, **keys)
        return sensi.Study.from_dict(spec)

    def ready(name, samples, changes=None):
        changes = {"design.samples": samples, "design.seed": 0} | (changes or {})
        return sensi.Study.from_file(ROOT / f"studies/{name}.yaml", changes)

    yield "quickstart", ready("quickstart", 32), ()
    yield "highs", small("sobol", 8, "wasserstein", "sobol", distance={"solver": "highs"}), ()
    yield "morris", small("morris", 8, "screening", "morris", design__candidates=12), ()
    yield "fast", small("fast", 65, "fast"), ()
    yield "rbd_fast", small("rbd_fast", 64, "rbd_fast"), ()
    yield "latin", small("latin", 64, "transport", "correlation", "delta", "pawn"), ()
    yield "calibration", ready("town/calibration", 32, {"design.rounds": 2}), FITS
    times = {"times": {"start": "07:12", "stop": "08:00", "step": "12 min"}}
    yield "routes", ready("town/bypass", 4, times), ("measures", "comparison")
    load = {"load": {"type": "uniform", "low": 0.8, "high": 1.2}}
    design = {"type": "sobol", "samples": 4, "seed": 0}
    scenario = spec_of(write_scenario(folder / "sumo"), model={"scale": "$load"}, factors=load, design=design)
    yield "sumo", sensi.Study.from_dict(scenario), ()


def main(folder):
    columns = {}
    with connect(Placement(workers=1), lambda text: None) as cluster:
        for name, study, more in studies(folder):
            result = study.run(folder / f"{name}.zarr", client=cluster.client, progress=False)
            assert result.complete
            assert result.record["audit"]["audited"] > 0, f"HiGHS audited nothing in {name}"
            sensi.write_report(result, folder / f"{name}.html")
            for table in (*TABLES, *more):
                for column, values in getattr(result, table).items():
                    columns[f"{name}: {table}.{column}"] = values.to_numpy(object, na_value=None).tolist()
    (folder / "tables.json").write_text(json.dumps(columns))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
