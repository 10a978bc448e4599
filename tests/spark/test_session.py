"""What a user is told when Spark cannot start. Each case needs a process that has no session yet."""

import os
import subprocess
import sys

import pytest

START = """
from ramark_spark.tables.catalog.session import get_spark
from ramark_spark.errors import RamarkError
try:
    get_spark()
except RamarkError as error:
    print(error)
"""


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return done.stdout


def test_without_the_extra():
    assert "pip install 'ramark-spark[spark]'" in run("import sys; sys.modules['pyspark'] = None" + START)


@pytest.mark.spark
def test_without_java(tmp_path):
    assert "Install Java 17" in run(START, JAVA_HOME=str(tmp_path))


@pytest.mark.spark
def test_a_session_that_the_environment_names_starts_without_the_warning_about_pandas():
    code = """
import warnings
from pyspark.sql import SparkSession
def start(builder):
    warnings.warn("PySpark does not yet fully support pandas >= 3.0.0.", FutureWarning)
    return "session"
SparkSession.Builder.getOrCreate = start
warnings.simplefilter("error", FutureWarning)
from ramark_spark.tables.catalog.session import get_spark
print(get_spark())
"""
    assert run(code, SPARK_REMOTE="sc://127.0.0.1:1") == "session\n"


def test_the_engine_is_imported_without_pyspark():
    code = "import sys, ramark_spark.engines.spark.suspect; print('pyspark' in sys.modules)"
    assert run(code) == "False\n"
