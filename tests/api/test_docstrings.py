"""Every public function says what it returns and raises, and its example runs."""

import doctest
import inspect
import shutil

import pyarrow.parquet as pq
import pytest

import ramark_spark as ramark
import ramark_spark.spark

MARKS = {"audit": [pytest.mark.full], "fit": [pytest.mark.full]}
FUNCTIONS = [
    pytest.param(
        function, id=name, marks=[pytest.mark.spark] if module is ramark.spark else MARKS.get(name, [])
    )
    for module in (ramark, ramark.owners, ramark.spark)
    for name in module.__all__
    if inspect.isfunction(function := getattr(module, name))
]


@pytest.fixture(scope="module")
def files(small_model, small_table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    shutil.copy(small_model, folder / "loans.model")
    pq.write_table(small_table[:500], folder / "private.parquet")
    pq.write_table(small_table, folder / "customers.parquet")
    ramark.owners.add(["acme", "globex"], folder / "registry")
    ramark.release(small_model, folder / "registry", "acme", 4000, folder / "for_acme")
    ramark.owners.export_key("acme", folder / "registry", folder / "acme.key")
    return folder


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_example_runs(function, files, tmp_path, monkeypatch, request):
    assert all(f"{section}:\n" in function.__doc__ for section in ("Returns", "Raises", "Example"))
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "files"))
    names = {"ramark": ramark, function.__name__: function}
    if request.node.get_closest_marker("spark"):
        names["spark"] = request.getfixturevalue("classic")
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, function.__name__, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
