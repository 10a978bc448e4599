"""Fitting and sampling on a real GPU."""

import pytest
import torch

from ramark_spark import owners, release, trace
from ramark_spark.generator.blocks import BLOCK_ROWS
from ramark_spark.generator.model import Model

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="torch finds no GPU")


def test_threads_that_share_the_gpu_draw_the_rows_of_one(small_model):
    many, one = (
        Model.load(small_model, device="cuda").sample(0, 16 * BLOCK_ROWS, seed=b"seed", threads=threads)
        for threads in (8, 1)
    )
    assert many.equals(one)


def test_a_release_from_the_gpu_names_its_owner(small_model, tmp_path):
    owners.add(["acme", "globex"], registry := tmp_path / "registry")
    release(
        small_model, registry, "globex", 6000, out := tmp_path / "rows.parquet", device="cuda", digits=False
    )
    assert [match.owner for match in trace(out, registry).matches] == ["globex"]
