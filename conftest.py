"""Set-up shared by the tests and the examples in docstrings."""

import os

# Small matrices gain nothing from threads, and parallel test workers would fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import settings

import control_loewner as cl

settings.register_profile("quick", max_examples=20, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def isolated(request, doctest_namespace, monkeypatch):
    """Docstrings get the usual names and a scratch folder; no test leaves a figure or a setting behind."""
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(np=np, ct=ct, cl=cl)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
    before = dict(ct.config.defaults)
    yield
    plt.close("all")
    ct.config.defaults.update({key: value for key, value in before.items() if key.startswith("loewner.")})
    if "fit" in vars(ct.FrequencyResponseData):
        del ct.FrequencyResponseData.fit


@pytest.fixture(scope="session")
def public_data():
    """The folder of public measurements, which is not part of the project. Only in CI must it be there."""
    folder = Path(os.environ.get("CONTROL_LOEWNER_DATA", Path(__file__).parent.parent / "shared" / "data"))
    if not folder.is_dir():
        message = f"no public data at {folder}; set CONTROL_LOEWNER_DATA to run this test"
        if os.environ.get("CI"):
            pytest.fail(message, pytrace=False)
        pytest.skip(message)
    return folder.resolve()
