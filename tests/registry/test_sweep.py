"""Whatever befalls one row or file, a leak is never cleared and never laid at another's door.

`make test` tries each kind of fault once, in one format or the other. `make test-full` tries them all.
"""

import hashlib
import random
import re
import shutil
from collections import Counter

import pytest

from ramark_spark import trace
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.admin.upkeep import repair_registry
from ramark_spark.jobs.trace.candidates import candidates
from ramark_spark.registry import Registry
from tests.golden.make import SECRET
from tests.golden.registry2.make import HERE, NEW_SECRET, V1, assemble
from tests.registry.faults import TABLES, file_faults, row_faults
from tests.tiers import full

pytestmark = pytest.mark.slow

REPAIRS = 60
"""A repair costs most, so only the first so many damaged registries of a run get one."""
OLD_LEAKS = {"ann": V1 / "ann", "Zoë": V1 / "zoe.parquet"}
WORLDS = {
    "format 1": (SECRET, OLD_LEAKS, lambda folder: shutil.copytree(V1 / "registry", folder)),
    "format 2": (NEW_SECRET, OLD_LEAKS | {"dee": HERE / "dee.parquet"}, assemble),
}


def view(folder):
    """All that a trace takes from a registry, and whether it saw damage."""
    registry = Registry.open(folder)
    names = registry.owner_names()
    key_sets = [
        (found.id, hashlib.sha256(found.profile.reference).digest(), each.scheme.name, each.recipients,
         each.weakest, each.keys.fetch(range(len(names))).tobytes())
        for found in candidates(registry, names)
        for each in found.key_sets
    ]  # fmt: skip
    return tuple(names), tuple(key_sets), bool(registry.damage())


def kind_of(fault):
    """The table, the part of it, and what is done to that."""
    table, part = (
        re.search(words, fault) for words in ("|".join(TABLES), r" row | batch |\.json|\.parquet|$")
    )
    return table[0], part[0], re.match(r"\w+( with)?", fault)[0]


def one_of_each_kind(faults, world):
    """The two formats take the kinds in turn."""
    kinds = {kind_of(fault): (fault, inflict) for fault, inflict in faults}
    return [kinds[kind] for kind in sorted(kinds)][list(WORLDS).index(world) :: len(WORLDS)]


@pytest.mark.parametrize("extent", ["kinds", full("all")])
@pytest.mark.parametrize("world", WORLDS)
def test_no_fault_clears_a_leak_or_names_another(world, extent, tmp_path, monkeypatch):
    secret, leaks, make = WORLDS[world]
    monkeypatch.setenv("RAMARK_SECRET", secret)
    whole, copy, rng = make(tmp_path / "whole"), tmp_path / "copy", random.Random(15)
    intact, verdicts, outcomes = view(whole), {}, Counter()

    def traced(fault):
        """Most faults leave tracing the same inputs, and those are traced once."""
        if (seen := view(copy)) not in verdicts:
            results = {owner: trace(leak, copy) for owner, leak in leaks.items()}
            for owner, result in results.items():
                named = [match.owner for match in result.matches]
                assert named == [owner] or (result.verdict == "inconclusive" and result.registry_damage), (
                    fault
                )
            verdicts[seen] = "named" if all(result.matches for result in results.values()) else "inconclusive"
        return seen, verdicts[seen]

    def outcome(fault):
        seen, verdict = traced(fault)
        if not seen[-1]:
            # Format 1 cannot miss a batch that left the journal too, unless the ledger names what it held.
            assert seen == intact or (world, fault.split()[0]) == ("format 1", "erase")
            return "harmless"
        if outcomes["named"] + outcomes["inconclusive"] >= REPAIRS:
            return verdict
        needs_model = "datasets" in fault and verdict == "inconclusive"
        needs_secret = (world, verdict) == (
            "format 2",
            "inconclusive",
        ) and "journal" in fault  # which held it
        repair_registry(
            copy,
            models=[V1 / "loans.model"] if needs_model else [],
            old_secrets=[SECRET] if needs_secret else [],
        )
        seen, repaired = traced(f"{fault}, repaired")
        assert (repaired, seen[-1]) == ("named", False)
        return verdict

    faults, failures = [*row_faults(whole, rng), *file_faults(whole, rng)], []
    rng.shuffle(faults)
    faults = faults if extent == "all" else one_of_each_kind(faults, world)
    for fault, inflict in faults:
        shutil.rmtree(copy, ignore_errors=True)
        inflict(shutil.copytree(whole, copy))
        try:
            result = outcome(fault)
        except (AssertionError, RamarkError) as error:
            failures.append(result := f"{fault}: {error!r}")
        outcomes[result] += 1
        print(f"{outcomes.total()}/{len(faults)} {fault}: {result}", flush=True)
    assert failures == []
    assert outcomes["named"] and outcomes["harmless"]
