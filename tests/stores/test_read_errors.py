"""Release, trace and scan on each store, with one read refused at each of their steps in turn.

A step is a kind of request: a verb and a key, less its numbers. Whatever fails, the outcome is the right one
or says that it is not, and the same command then succeeds. `make test-full` tries all the 20 to 50 steps of
each job. `make test` tries a share that has the table or the model, and every table of the registry.
"""

import functools
from pathlib import Path

import pytest

from ramark_spark import RamarkError, ledger, owners, read_table, release, scan, trace
from ramark_spark.engines import devices
from ramark_spark.tables import storage
from tests.registry.faults import TABLES
from tests.stores.servers import ACCOUNT_KEY, SECRET, flaky
from tests.tiers import full

pytestmark = pytest.mark.slow

MODEL = Path(__file__).parents[1] / "golden/v1/loans.model"
ROWS = 3000


@pytest.fixture(scope="module")
def site(store):
    """A store with a model, a registry, and a lake that holds one release."""
    root, options = store
    with flaky(f"{root}/flaky", options) as site, pytest.MonkeyPatch.context() as patch:
        patch.setattr(devices, "load_model", functools.cache(devices.load_model))  # Its pilot runs once.
        site.registry, site.access = f"{site.root}/registry", {"storage_options": site.options}
        storage.write_bytes(f"{site.root}/model", MODEL.read_bytes(), site.options)
        owners.add(["acme", "globex"], site.registry, **site.access)
        release_to(site, "lake/leak")
        yield site


def release_to(site, out):
    model, table = f"{site.root}/model", f"{site.root}/{out}"
    return release(model, site.registry, "acme", ROWS, table, mode="append", **site.access)


@pytest.fixture(params=["share", full("all")])
def choose(request):
    return share_of if request.param == "share" else list


def share_of(steps):
    """Three steps outside the registry. Of each table within it, the first and the last read."""
    own = [step for step in steps if "/registry" not in step and "/findings" not in step]
    chosen = [own[0], own[len(own) // 2], own[-1]]
    for table in TABLES:
        reads = [step for step in steps if f"/registry/{table}" in step]
        chosen += [reads[0], reads[-1]]
    return list(dict.fromkeys(chosen))


def with_each_read_refused(site, job, choose):
    """Yield what `job` gives, or None for a clear error."""
    site.fail(None)
    job()
    steps = choose(list(dict.fromkeys(site.fail(None))))
    refused = 0
    for step in steps:
        site.fail(step)
        try:
            result = job()
        except RamarkError as error:
            assert SECRET not in str(error)
            assert ACCOUNT_KEY not in str(error)
            result = None
        refused += step in site.fail(None)
        yield step, result
    print(f"{refused} of {len(steps)} steps were refused")
    assert refused >= 0.6 * len(steps) > 0  # A resumed job skips some.


def named(result):
    return [match.owner for match in result.matches]


def test_a_trace_never_clears_the_leak(site, choose):
    job = functools.partial(trace, f"{site.root}/lake/leak", site.registry, **site.access)
    for step, result in with_each_read_refused(site, job, choose):
        assert result is None or named(result) == ["acme"] or result.verdict == "inconclusive", step
    assert named(job()) == ["acme"]


@pytest.mark.parametrize("store", ["s3", full("azure")], indirect=True)
def test_a_scan_reports_the_error_and_finds_the_leak_next_time(site, choose):
    nights = []

    def job():
        nights.append(f"{site.root}/findings/{len(nights)}")
        return scan(f"{site.root}/lake", site.registry, findings=nights[-1], **site.access)

    for step, result in with_each_read_refused(site, job, choose):
        if result is None or [named(table) for table in result.matches] == [["acme"]]:
            continue
        assert result.errors or [table.verdict for table in result.tables] == ["inconclusive"], step
        again = scan(f"{site.root}/lake", site.registry, findings=nights[-1], **site.access)
        assert [named(table) for table in again.matches] == [["acme"]], step


@pytest.mark.parametrize("store", ["s3", full("azure")], indirect=True)
def test_a_release_resumes_and_writes_its_rows_once(site, choose):
    finished = []

    def job():
        """The same command until it succeeds, and then one for a new table."""
        finished.append(release_to(site, f"out/{len(finished)}").table)
        return finished[-1]

    outcomes = [result for _, result in with_each_read_refused(site, job, choose)]
    job()
    assert None in outcomes
    entries = ledger(site.registry, **site.access).to_pylist()
    released = {entry["target"] for entry in entries if entry["status"] == "released"}
    for table in finished:
        assert (len(read_table(table, **site.access)), table in released) == (ROWS, True)
