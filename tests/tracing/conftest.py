from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pytest

from ramark_spark import owners, read_table, release, sample, trace

OWNERS = [f"owner-{number}" for number in range(5000)]


@dataclass
class World:
    registry: Path
    leaks: dict[str, pa.Table]
    unmarked: pa.Table

    def named(self, table, **options):
        return [match.owner for match in trace(table, self.registry, **options).matches]


def make_world(folder, model, scheme, recipients):
    """The releases have no last digits or ends, which would name owners whatever became of the rest."""
    owners.add(OWNERS, folder / "registry")
    for owner in recipients:
        release(
            model,
            folder / "registry",
            owner,
            12_000,
            folder / owner,
            scheme=scheme,
            digits=False,
            ends=False,
        )
    leaks = {owner: read_table(folder / owner) for owner in recipients}
    return World(folder / "registry", leaks, sample(model, 12_000))


@pytest.fixture(scope="package")
def spread_world(small_model, tmp_path_factory):
    return make_world(tmp_path_factory.mktemp("spread"), small_model, "spread", OWNERS[1:4])


@pytest.fixture(scope="package")
def sinusoid_world(small_model, tmp_path_factory):
    return make_world(tmp_path_factory.mktemp("sinusoid"), small_model, "sinusoid", OWNERS[1:3])
