"""SDV's GaussianCopula, TVAE and CTGAN, with detected metadata and default settings, or without clipping."""

import warnings

import numpy as np
import pandas as pd
from sdv import single_table
from sdv.metadata import Metadata

from benchmarks.attackers import ctgan_arrays, ctgan_training

EPOCHS = 300  # SDV's default


def retrain(name: str, leak: pd.DataFrame, seed: int, effort: float) -> pd.DataFrame:
    warnings.filterwarnings("ignore", module="sdv|scipy")
    np.random.seed(seed)  # noqa: NPY002
    tables = {"leak": leak}
    metadata = Metadata.detect_from_dataframes(tables)
    if name == "sdv_copula":
        model = single_table.GaussianCopulaSynthesizer(metadata)
    else:
        ctgan_arrays.speed_up_encoding()
        ctgan_arrays.speed_up_tvae()
        single_table.ctgan.CTGAN = ctgan_training.QuickCTGAN
        kind = single_table.TVAESynthesizer if "tvae" in name else single_table.CTGANSynthesizer
        clips = not name.endswith("_unclipped")
        model = kind(metadata, epochs=max(1, round(EPOCHS * effort)), enforce_min_max_values=clips)
    model.fit(tables)
    model._set_random_state(seed)  # Otherwise every trial samples with SDV's one fixed seed.
    return model.sample(len(leak))["leak"]
