"""The standard's tables, from public transcriptions. Imports no JAX."""

import json
from functools import cache
from pathlib import Path

import numpy as np


@cache
def nr_table(name: str) -> np.ndarray:
    return np.array(json.loads(Path(__file__).with_name("nr_tables.json").read_text())[name])
