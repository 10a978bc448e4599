# Databricks notebook source
# MAGIC %md
# MAGIC # Scan the lake
# MAGIC
# MAGIC Trace every table of a schema, folder or bucket prefix. It is meant for a schedule: tables that have not changed
# MAGIC keep their verdict and are not read again.
# MAGIC
# MAGIC | Widget | Meaning |
# MAGIC |---|---|
# MAGIC | `root` | `catalog:CATALOG.SCHEMA`, a folder or a URI. Empty: where the tracing notebook staged its leak. |
# MAGIC | `findings` | The table to which verdicts are appended. Empty: beside the registry's tables. |
# MAGIC | `exclude` | Patterns to leave out, separated by commas, such as the place of your own releases |
# MAGIC | `false_alarm` | The accepted chance of naming an innocent owner, for the whole scan |
# MAGIC | `fail_on_match` | `yes` fails the run if a table carries a mark, so that the job's alerts go out. |
# MAGIC | `fail_on_error` | `yes` fails the run if a table could not be read or the registry is damaged, since either may hide a leak. |
# MAGIC | `fail_on_inconclusive` | `yes` fails the run if a table resembles a data set, and is neither named nor cleared. |

# COMMAND ----------

import ramark_spark as ramark

from workspace import Workspace

here = Workspace(
    globals(),
    root="",
    findings="",
    exclude="",
    false_alarm="1e-6",
    fail_on_match="no",
    fail_on_error="yes",
    fail_on_inconclusive="no",
)
for widget in ("fail_on_match", "fail_on_error", "fail_on_inconclusive"):
    if here[widget] not in ("yes", "no"):
        raise ramark.RamarkError(f"Set {widget} to yes or no.")

# COMMAND ----------

result = ramark.scan(
    here["root"] or here.example_lake,
    here.registry,
    findings=here["findings"] or True,
    exclude=[pattern.strip() for pattern in here["exclude"].split(",") if pattern.strip()],
    false_alarm=float(here["false_alarm"]),
    engine="spark",
    **here.access,
)
here.show(result)

# COMMAND ----------

here.show(result.to_pandas()[["table", "verdict", "owner", "first_version", "skipped"]])

# COMMAND ----------

# MAGIC %md
# MAGIC The failure names no owner, because a job's alerts travel further than its findings.

# COMMAND ----------

alerts = []
if here["fail_on_match"] == "yes" and result.matches:
    alerts.append(f"Marked tables: {len(result.matches)}.")
if here["fail_on_error"] == "yes" and result.errors:
    alerts.append(f"Tables that could not be read: {len(result.errors)}.")
if here["fail_on_error"] == "yes" and result.registry_damage:
    alerts.append("The registry is damaged.")
if here["fail_on_inconclusive"] == "yes" and result.in_doubt:
    alerts.append(f"Tables in doubt: {len(result.in_doubt)}.")
if alerts:
    raise RuntimeError(f"{' '.join(alerts)} See {result.findings}.")
