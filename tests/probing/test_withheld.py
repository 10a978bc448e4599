"""A model that was trained on a withheld copy names its owner, however its answers come back."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from benchmarks.learners import trained
from benchmarks.models import innocent_passes_of_a_table
from ramark_spark import (
    OutputExistsError,
    RamarkError,
    TableError,
    audit,
    mark,
    owners,
    probe,
    read_table,
    rotate_registry,
    trace,
    trace_model,
)
from tests.simulated import keyed_table

ID = "ramark_question"


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probed")
    table = keyed_table(6000).select(["loan_id", "income", "age", "balance", "score", "rate"])
    table = table.append_column("email", pa.array([f"ann{i}@example.org" for i in range(len(table))]))
    table = table.append_column("grade", pa.array(np.array(list("abc"))[np.arange(len(table)) ** 2 % 7 % 3]))
    pq.write_table(table, source := folder / "loans.parquet")
    owners.add(["acme", "globex", "initech"], registry := folder / "registry")
    mark(source, registry, ["acme", "globex"], str(folder / "{owner}.parquet"))
    result = probe(source, registry, folder / "questions.csv", target="score")
    copy, questions = read_table(folder / "acme.parquet"), pd.read_csv(folder / "questions.csv")
    forest = trained("forest", copy.drop_columns(["loan_id", "email"]), "score", trees=10)
    answers = questions.assign(prediction=forest(questions))
    return SimpleNamespace(**locals())


def named(shop, answers, **options):
    result = trace_model(answers, shop.source, shop.registry, **{"target": "score", **options})
    assert result.verdict == ("match" if result.matches else "inconclusive")
    return [match.owner for match in result.matches]


def test_a_function_is_asked_and_says_that_the_rows_are_real(shop, caplog):
    assert named(shop, shop.forest) == ["acme"]
    assert "real rows" in caplog.text


def test_the_questions_hold_no_target_person_mark_or_reserved_row(shop):
    assert (shop.result.real_rows, shop.result.hidden_columns) == (True, ["loan_id", "email"])
    assert "real rows" in str(shop.result) and shop.questions["email"].isna().all()
    assert "score" not in shop.questions and shop.questions[ID].is_monotonic_increasing
    assert 0.95 * 6000 < len(shop.questions) <= 0.995 * 6000
    assert trace(shop.questions, shop.registry).verdict == "inconclusive"


def test_a_function_gets_ordered_categories_no_contact_and_only_the_columns_allowed(tmp_path):
    levels, table, seen = ["low", "mid", "high", "ann@example.org"], keyed_table(1500).to_pandas(), []
    table["band"] = pd.Categorical.from_codes(
        np.minimum(np.arange(1500) % 41, 40)[::-1] * 3 // 40, levels, ordered=True
    )
    owners.add(["acme"], registry := tmp_path / "registry")
    mark(table, registry, "acme", tmp_path / "copy.parquet", protect=["debt", "spend"])

    def predict(rows):
        seen.append(rows)
        return [{"value": value, "warning": None} for value in rows["income"]]

    assert trace_model(predict, table, registry, target="score", include="spend").rows == len(seen[0])
    assert list(seen[0]["band"].cat.categories) == levels[:3] and seen[0]["band"].cat.ordered
    assert [name for name in seen[0] if seen[0][name].isna().all()] == ["debt", "loan_id"]


def test_answers_may_be_missing_repeated_reordered_and_in_other_units(shop, caplog):
    answers = shop.answers[[ID, "prediction"]].sample(frac=1, random_state=0)[:5500]
    answers = pd.concat([answers, answers[:900], pd.DataFrame({ID: ["qabc", None], "prediction": 1.0})])
    answers["prediction"] = np.where(
        np.arange(len(answers)) // 50 == 30, np.nan, 7 - answers["prediction"] / 100
    )
    assert named(shop, answers.assign(prediction_error=None).rename(columns={ID: "Ramark Question"})) == [
        "acme"
    ]
    assert all(
        said in caplog.text for said in ("2 are to no such question", "50 are missing", "900 are repeated")
    )


def test_a_function_may_reorder_or_skip_rows_if_it_keeps_the_index(shop):
    assert named(shop, lambda rows: pd.Series(shop.forest(rows)).sample(frac=0.95, random_state=0)) == [
        "acme"
    ]
    with pytest.raises(TableError, match="gave 10 answers to"):
        named(shop, lambda rows: shop.forest(rows)[:10], rows=500)
    with pytest.raises(TableError, match="must give a number"):
        named(shop, lambda rows: None, rows=500)


@pytest.mark.parametrize("gives", ["labels", "chances"])
def test_a_classifier_of_some_columns_is_named(shop, gives):
    copy = read_table(shop.folder / "globex.parquet").select(["income", "balance", "rate", "grade"])
    assert named(shop, trained("forest", copy, "grade", trees=10, gives=gives), target="grade") == ["globex"]


def test_models_of_the_source_and_constant_ones_name_nobody(shop):
    forest = trained("forest", shop.table.drop_columns(["loan_id", "email"]), "score", trees=10)
    for prediction in (forest(shop.questions), 1.0, "yes"):
        assert named(shop, shop.questions.assign(prediction=prediction)) == []


def test_innocent_keys_pass_no_more_often_than_the_rate(shop):
    passes = innocent_passes_of_a_table(shop.answers, shop.source, shop.registry, "score", secrets=2000)
    assert 40 < passes["0.1"] <= 200 and passes["0.01"] <= 20


def test_a_mark_that_another_data_set_inherited_names_nobody(shop, tmp_path):
    registry = shutil.copytree(shop.registry, tmp_path / "registry")
    cut = shop.table.filter(pc.is_in(shop.table["loan_id"], shop.copy["loan_id"].combine_chunks()))
    assert mark(cut, registry, "initech", tmp_path / "initech.parquet", name="cut").inherited
    result = trace_model(shop.answers, shop.source, registry, target="score")
    assert (result.matches, [each.owner for each in result.inherited]) == ([], ["acme"])


def test_what_cannot_be_traced_is_refused(shop, tmp_path):
    for answers, options, cause in (
        (shop.answers.drop(columns=ID), {}, "no column 'ramark_question'"),
        (shop.answers[:0], {}, "has no row with"),
        (shop.questions, {}, "no column 'prediction'"),
        (shop.answers.assign(prediction=np.nan), {}, "Every prediction"),
        (shop.answers, {"target": "rate"}, "this source and target"),
        (shop.answers, {"rows": 500}, "have theirs already"),
        (SimpleNamespace(predict=shop.forest), {}, "model.predict"),
        (shop.forest, {"target": "nothing"}, "no column 'nothing'"),
        (shop.forest, {"target": "loan_id"}, "needs 100 rows and two values"),
        (shop.forest, {"owners": "acme"}, "serve all owners"),
    ):
        with pytest.raises(RamarkError, match=cause):
            named(shop, answers, **options)
    for other in (keyed_table(500, seed=3), shop.copy):
        with pytest.raises(TableError, match="source of no withheld copy"):
            trace_model(shop.answers, other, shop.registry, target="score")
    with pytest.raises(TableError, match="Give the version of it that was probed"):
        trace_model(shop.answers, shop.table[:2000], shop.registry, target="score")
    with pytest.raises(OutputExistsError):
        probe(shop.source, shop.registry, shop.folder / "questions.csv", target="score")
    rotate_registry(registry := shutil.copytree(shop.registry, tmp_path / "r"), new_secret="5e" * 32)
    with pytest.raises(TableError, match="rotated"):
        trace_model(shop.answers, shop.source, registry, target="score", secret="5e" * 32)


def test_the_commands_ask_and_report(shop, ramark, tmp_path):
    about = shop.source, "--registry", shop.registry, "--target", "score"
    assert (
        ramark("probe", *about, "--out", tmp_path / "few.xlsx", "--rows", 300, "--json").json["rows"] == 300
    )
    shop.answers.to_csv(answers := tmp_path / "answers.csv", sep=";", decimal=",")
    outcome = ramark("trace-model", *about, "--answers", answers, "--report", tmp_path / "model.html")
    assert "It learned score from the rows of acme" in outcome.out
    page = (tmp_path / "model.html").read_text()
    assert "This model was trained on the rows of" in page and "ramark trace-model" in page


@pytest.mark.full
def test_an_audit_has_a_line_for_a_trained_model(shop):
    result = audit(shop.source, method="withhold", target="score", trials=1, owners=1000, retrain=False)
    (line,) = (entry for entry in result.survival if entry.attack == "model")
    assert line.score > 2 and not line.wrong_owners and line.title in str(result)
