"""Times one generator for peers.py. It runs in that generator's environment, so it imports little."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

ROWS = 200_000


def fitted(name: str, table: pd.DataFrame, folder: Path) -> Callable[[int], pd.DataFrame]:
    """A function that samples so many rows."""
    if name == "ramark":
        import ramark_spark as ramark

        model = ramark.fit(table, folder / "model", name="house_16h")
        return lambda rows: ramark.sample(model, rows).to_pandas()
    if name == "argn":
        from benchmarks.attackers.argn import engine

        network = engine()[0](random_state=0, workspace_dir=str(folder / "argn"))
        network.fit(table)
        return network.sample
    from sdv import single_table
    from sdv.metadata import Metadata

    kind = single_table.TVAESynthesizer if name == "sdv_tvae" else single_table.GaussianCopulaSynthesizer
    synthesizer = kind(Metadata.detect_from_dataframes({"table": table}))
    synthesizer.fit({"table": table})
    return lambda rows: synthesizer.sample(rows)["table"]


def run_here(name: str, folder: Path) -> None:
    table, started = pd.read_parquet(folder / "source.parquet"), time.process_time()
    sample = fitted(name, table, folder)
    trained = time.process_time()
    rows = sample(ROWS)
    rate = ROWS / (time.process_time() - trained)
    rows[: len(table)].astype(table.dtypes).to_parquet(folder / "rows.parquet")
    (folder / "times.json").write_text(
        json.dumps({"fit_seconds": round(trained - started), "rows_per_second": round(rate)})
    )


if __name__ == "__main__":
    run_here(sys.argv[1], Path(sys.argv[2]))
