"""Sequential trees (synthpop's CART), through synthpop-py, with default settings."""

import warnings

import pandas as pd
from synthpop import Synthesiser


def retrain(_: str, leak: pd.DataFrame, seed: int, effort: float) -> pd.DataFrame:
    """The package takes no timestamps, so it is given seconds since each column's first."""
    warnings.filterwarnings("ignore", "Categorical predictor")
    first = {name: leak[name].min() for name in leak.select_dtypes(["datetime", "datetimetz"])}
    model = Synthesiser(random_seed=seed)
    model.fit(leak.assign(**{name: (leak[name] - t).dt.total_seconds() for name, t in first.items()}))
    copy = model.generate()
    return copy.assign(**{name: t + pd.to_timedelta(copy[name], unit="s") for name, t in first.items()})
