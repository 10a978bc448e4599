# Databricks notebook source
# MAGIC %md
# MAGIC # Trace a trained model
# MAGIC
# MAGIC A model fits the rows that it was trained on better than their like. Run this once to write the questions. Have
# MAGIC the suspect's service answer them, and run it again with the answers. No model file is ever loaded.
# MAGIC
# MAGIC | Widget | Meaning |
# MAGIC |---|---|
# MAGIC | `source` | The table that was marked, or the model file that was released from. Empty: an example. |
# MAGIC | `target` | The column that the suspect predicts |
# MAGIC | `questions` | A new table for the questions. **Those about a marked table are real rows.** |
# MAGIC | `answers` | The questions' column `ramark_question`, with the answers in `prediction` |

# COMMAND ----------

import ramark_spark as ramark
from ramark_spark.jobs.demo_table import simulated_loans
from sklearn.ensemble import RandomForestRegressor

from workspace import Workspace

here = Workspace(globals(), source="", target="", questions="", answers="")
source, target, answers = here["source"], here["target"], here["answers"]

# COMMAND ----------

# MAGIC %md
# MAGIC In the example an owner trains a forest on their copy, and we can call it as a function.

# COMMAND ----------

if not source:
    source, target, copy = simulated_loans(8000), "income", here.path("example_for_a_model.parquet")
    here.register("example-acme")
    ramark.mark(
        source, here.registry, "example-acme", copy, name="example", skip_finished=True, **here.access
    )
    rows = ramark.read_table(copy).to_pandas().select_dtypes("number").dropna(subset=target)
    truth = rows.pop(target)
    forest = RandomForestRegressor(20, random_state=0).fit(rows, truth)

    def answers(questions):
        return forest.predict(questions[rows.columns])

elif not (target and (answers or here["questions"])):
    raise ramark.RamarkError("With the widget source, give target, and either questions or answers.")

# COMMAND ----------

if answers:
    result = ramark.trace_model(answers, source, here.registry, target=target, **here.access)
else:
    result = ramark.probe(source, here.registry, here["questions"], target=target, **here.access)
here.show(result)
