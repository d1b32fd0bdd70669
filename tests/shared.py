"""The real series and reference results that live beside the checkout."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def shared_returns(name):
    with shared_path(name).open() as file:
        return np.array([float(row["return"]) for row in csv.DictReader(file)])


def shared_reference(name):
    return json.loads(shared_path(f"reference/{name}.json").read_text())
