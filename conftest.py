"""What the examples in the docstrings assume."""

import numpy as np
import pytest

import otfsjax as oj


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(np=np, oj=oj, phy=oj.phy)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
