"""Finding or starting a Spark session, and turning Spark's failures into one message.

The Spark engine writes its expressions as SQL text over column names of its own, never with
`pyspark.sql.functions`: those bind to one kind of session for the whole process.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ramark_spark.errors as errors
from ramark_spark.errors import RamarkError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_EMBEDDED_APP = "ramark-spark (embedded)"
_LOG_SETTINGS = Path(__file__).absolute().with_name("spark_log4j2.properties")
_OLDEST_JAVA = 17
# Set by a Connect user, by spark-submit and by Databricks: Spark then knows where its cluster is.
_CLUSTER_VARIABLES = ("SPARK_REMOTE", "PYSPARK_GATEWAY_PORT", "DATABRICKS_RUNTIME_VERSION")
_INSTALL_JAVA = f"Install Java {_OLDEST_JAVA} or 21 (for example openjdk-17-jre-headless), or set JAVA_HOME."


def is_spark_frame(obj: object) -> bool:
    """True for a DataFrame of classic Spark, Spark Connect or pandas on Spark. Imports nothing."""
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pyspark.") for kind in type(obj).__mro__
    )


def is_connect(spark: "SparkSession") -> bool:
    return any(kind.__module__.startswith("pyspark.sql.connect") for kind in type(spark).__mro__)


def parallelism(spark: "SparkSession") -> int:
    """How many tasks run at once. Spark Connect does not say, so it is taken for a small cluster."""
    return 8 if is_connect(spark) else spark.sparkContext.defaultParallelism


def is_embedded(spark: "SparkSession") -> bool:
    """True for the session that `get_spark` starts. Its catalog ends with the process."""
    return not is_connect(spark) and spark.conf.get("spark.app.name", None) == _EMBEDDED_APP


def get_spark(spark: Any = None) -> "SparkSession":
    """The caller's session, else the active one, else a local one on loopback."""
    if (found := find_spark(spark)) is not None:
        return found
    _check_java()
    with spark_errors("start a session"):
        return _start_embedded()


def find_spark(spark: Any = None) -> "SparkSession | None":
    """The caller's session, the active one, or one on the cluster that the environment names."""
    try:
        from pyspark import SparkContext
        from pyspark.errors import PySparkRuntimeError
        from pyspark.sql import SparkSession
    except ImportError:
        raise RamarkError("Spark is not installed. Run: pip install 'ramark-spark[spark]'") from None
    if spark is not None:
        if not any(kind.__name__ == "SparkSession" for kind in type(spark).__mro__):
            raise RamarkError(f"`spark` must be a SparkSession, not {type(spark).__name__}.")
        given: SparkSession = spark
        return given
    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        pass
    if not (any(map(os.environ.get, _CLUSTER_VARIABLES)) or SparkContext._active_spark_context is not None):
        return None
    _ignore_pandas_warning()
    with spark_errors("start a session"):
        return SparkSession.builder.getOrCreate()


def _ignore_pandas_warning() -> None:
    """Rows cross as Arrow here, never as pandas. The warnings of a caller's own session are left alone."""
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas", FutureWarning)


@contextmanager
def spark_errors(action: str) -> Iterator[None]:
    """Raise what Spark raises as a RamarkError that gives the innermost cause."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(("pyspark.", "py4j.", "grpc")):
            raise
        if ours := re.findall(r"ramark_spark\.errors\.(\w+Error): (.+)", str(error)):  # raised in a task
            raise getattr(errors, ours[-1][0], RamarkError)(ours[-1][1]) from None
        raise RamarkError(_explain(action, str(error))) from None


def _explain(action: str, text: str) -> str:
    if missing := re.findall(r"No module named '([\w.]+)'", text):
        return (
            f"Spark's workers cannot import {missing[-1]}. Install ramark-spark on every worker, or set "
            f"PYSPARK_PYTHON to a Python that has it (here {sys.executable}) before the session starts."
        )
    python_causes = re.findall(r"^\s*((?:\w+\.)*\w*(?:Error|Invalid): .+)", text, re.MULTILINE)
    # py4j's first line only names the method that was called.
    lines = [line for line in text.splitlines() if line.strip() and "occurred while calling" not in line]
    # Java wraps a cause in exceptions that say only "Job aborted" or "Exception thrown in awaitResult".
    out_of_memory = re.findall(r"\S*OutOfMemoryError\b.*|Total size of serialized results.*", text)
    causes = (
        out_of_memory or python_causes or re.findall(r"^Caused by: (.+)", text, re.MULTILINE) or lines[:1]
    )
    cause = causes[-1].strip(": .")[:400] if causes else "no cause was given"
    remedy = " Give Spark more memory, or leave out columns with very long cells." if out_of_memory else ""
    return f"Spark could not {action}: {cause}.{remedy}"


def _check_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=Path(home, "bin") if home else None)
    if java is None:
        where = f"JAVA_HOME ({home}) holds none" if home else "none is on the PATH"
        raise RamarkError(f"Spark needs Java, and {where}. {_INSTALL_JAVA}")
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    if answer.returncode != 0:
        raise RamarkError(f"Spark needs Java, and {java} does not run. {_INSTALL_JAVA}")
    version = re.search(r'version "(?:1\.)?(\d+)', answer.stderr)
    if version and int(version[1]) < _OLDEST_JAVA:
        raise RamarkError(f"Spark cannot run on Java {version[1]}. {_INSTALL_JAVA}")


def _start_embedded() -> "SparkSession":
    from pyspark.sql import SparkSession

    settings: dict[str, Any] = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "2g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.extraJavaOptions": f"-Dlog4j2.configurationFile={_LOG_SETTINGS.as_uri()}",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": str(os.cpu_count() or 1),
        "spark.sql.warehouse.dir": str(Path(tempfile.gettempdir(), f"ramark-warehouse-{os.getpid()}")),
    }
    _ignore_pandas_warning()
    # Spark reads these two from the environment alone, and only while it starts.
    defaults = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        return (
            SparkSession.builder.master("local[*]").appName(_EMBEDDED_APP).config(map=settings).getOrCreate()
        )
    finally:
        for name in added:
            del os.environ[name]
