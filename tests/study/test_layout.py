"""The sizes of blocks and tiles, on a laptop and on a large cluster."""

from types import SimpleNamespace

import pytest

from sensi.study.sizes import chunk_sizes


def pieces(threads, runs, run_seconds, pairs, pair_seconds, kept_runs=None):
    study = SimpleNamespace(
        model=SimpleNamespace(seconds_per_run=run_seconds, batch=1),
        transport=SimpleNamespace(seconds_per_distance=pair_seconds),
        times=[1],
        kept_runs=kept_runs,
        run_bytes=100_000,
    )
    block, tile = chunk_sizes(study, runs, pairs, threads)
    return runs / block, pairs / tile


@pytest.mark.parametrize("threads", [2, 1000])
def test_quick_runs_make_few_files_on_any_cluster(threads):
    assert 3 * sum(pieces(threads, 100_000, 0.002, 240_000, 0.002)) < 10_000


def test_slow_runs_give_each_of_a_thousand_workers_several_long_tasks():
    blocks, tiles = pieces(1000, 100_000, 1.0, 240_000, 0.5)
    assert min(blocks, tiles) >= 4000
    assert min(100_000 * 1.0 / blocks, 240_000 * 0.5 / tiles) >= 20


def test_slow_runs_make_few_files_on_a_laptop():
    assert 3 * sum(pieces(2, 100_000, 1.0, 240_000, 0.5)) < 10_000


def test_slow_runs_whose_fields_are_not_kept_have_their_distances_stored_often():
    blocks, tiles = pieces(2, 1000, 600.0, 2400, 0.001, kept_runs=1)
    assert blocks == 1000
    assert 200 <= tiles <= 300
