# Databricks notebook source
# MAGIC %md
# MAGIC # Quick start
# MAGIC
# MAGIC Fit a model to a private table, give two recipients a marked synthetic copy each, and trace a leak.
# MAGIC The other notebooks use the model, the registry and the releases that this one leaves.
# MAGIC
# MAGIC On Databricks, first install the wheel and make the schema, volume and secret: see `docs/tasks/databricks.md`.
# MAGIC
# MAGIC | Widget | Meaning |
# MAGIC |---|---|
# MAGIC | `table` | The private table: a path or `catalog:NAME`. Empty: simulated loans. |
# MAGIC | `rows` | Rows in each release |
# MAGIC | `steps` | Training steps. Empty: as many as the table warrants. |

# COMMAND ----------

from pathlib import Path

import ramark_spark as ramark
from ramark_spark.jobs.demo_table import simulated_loans

from workspace import Workspace

here = Workspace(globals(), table="", rows="20000", steps="1500")
rows = int(here["rows"])

# COMMAND ----------

# MAGIC %md
# MAGIC ## Fit
# MAGIC
# MAGIC The model learns the table once. It is not tied to any recipient. An existing model is kept, because its
# MAGIC releases are marked for it; to fit another table, choose another `folder`.

# COMMAND ----------

model = here.path("example.model")
if Path(model).exists():
    print(f"Using the model that is already at {model}.")
else:
    private = here["table"] or simulated_loans(rows)
    steps = int(here["steps"]) if here["steps"] else None
    here.show(ramark.fit(private, model, steps=steps, name="example"))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Register and release
# MAGIC
# MAGIC Each release is entered in the ledger, and traces itself to tell you its margin.

# COMMAND ----------

recipients = ["example-acme", "example-globex"]
try:
    registered = set(ramark.owners.list(here.registry, **here.access)["name"].to_pylist())
except ramark.RamarkError:  # There is no registry yet. Any other cause is raised again by `add`.
    registered = set()
if new := [name for name in recipients if name not in registered]:
    ramark.owners.add(new, here.registry, **here.access)

for owner in recipients:
    out = here.path("releases", f"{owner}.parquet")
    here.show(ramark.release(model, here.registry, owner, rows, out, mode="overwrite", **here.access))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Trace a leak
# MAGIC
# MAGIC One recipient keeps 60% of the rows, shuffles them, rounds the numbers and passes them on.

# COMMAND ----------

received = ramark.read_table(here.path("releases", "example-globex.parquet")).to_pandas()
leak = received.sample(frac=0.6, random_state=0).round(dict.fromkeys(received.select_dtypes("float"), 2))

result = ramark.trace(leak, here.registry, **here.access)
here.show(result)

# COMMAND ----------

here.show(result.to_pandas())
