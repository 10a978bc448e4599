# Databricks notebook source
# MAGIC %md
# MAGIC # Mark a table that already exists
# MAGIC
# MAGIC Spark writes one owner's traceable copy of a table, in one commit. No model is fitted. **The copy holds real
# MAGIC rows**, so give it only to someone who may see the table.
# MAGIC
# MAGIC | Widget | Meaning |
# MAGIC |---|---|
# MAGIC | `table` | The source: a path or `catalog:NAME`. Empty: a simulated table, for an example owner. |
# MAGIC | `owner` | The registered recipient |
# MAGIC | `out` | The copy: a path or `catalog:NAME` |
# MAGIC | `method` | `withhold` leaves out up to a tenth of the rows. `nudge` keeps them all, and moves numbers a little. |
# MAGIC | `mode` | `create`; `merge` brings the copy up to date; `append` adds a batch; `overwrite`. |
# MAGIC | `key`, `unit` | The column by which a row is known again, and the one that names an order, say. Both are optional. |
# MAGIC
# MAGIC With `merge`, run it on a schedule: each run is a delivery, and no row changes its fate.

# COMMAND ----------

import ramark_spark as ramark
from ramark_spark.jobs.demo_table import simulated_loans

from workspace import Workspace

here = Workspace(globals(), table="", owner="", out="", method="withhold", mode="create", key="", unit="")
table, owner, out = here["table"], here["owner"], here["out"]

# COMMAND ----------

if not (table or owner or out):
    table, owner = here.save_delta(simulated_loans(20_000), "example_source"), "example-acme"
    out = f"{table}_for_acme"
    here.register(owner)
elif not (table and owner and out):
    raise ramark.RamarkError("Give all three of the widgets table, owner and out, or none for the example.")

# COMMAND ----------

# MAGIC %md
# MAGIC The secret stays on the driver: tasks get only this owner's code. Nothing is written if the copy would not be
# MAGIC traced to its owner, and a second run finishes an interrupted one.

# COMMAND ----------

result = ramark.mark(
    table,
    here.registry,
    owner,
    out,
    method=here["method"],
    mode=here["mode"],
    key=here["key"] or None,
    unit=here["unit"] or None,
    engine="spark",
    require_traceable=True,
    skip_finished=True,
    **here.access,
)
here.show(result)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Trace the copy as it was written

# COMMAND ----------

found = ramark.trace(out, here.registry, engine="spark", **here.access)
here.show(found)
