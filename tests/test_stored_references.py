"""A stored reference is used only for the very question that it answers."""

import json

import numpy as np
import pytest
from references import store
from references.rectifiers import rectified_moments
from references.theorems import rbf_moments

CALLS = []


def total(values, scale=1.0):
    CALLS.append(values)
    return (scale * float(np.sum(values)),)


@pytest.fixture
def path(tmp_path, monkeypatch):
    """Return a file that holds the result of ``total([1.0, 2.0])``."""
    monkeypatch.setattr(store, "DIRECTORY", tmp_path)
    monkeypatch.setattr(store.Stored, "instances", [])
    monkeypatch.setattr(store.Stored, "recomputes", False)
    reference = store.Stored(total)
    reference([1.0, 2.0])
    reference.save()
    CALLS.clear()
    return reference.path


def test_the_same_arguments_are_not_computed_again(path):
    assert store.Stored(total)(np.array([1.0, 2.0])) == (3.0,)
    assert not CALLS


def test_any_other_arguments_are(path):
    reference = store.Stored(total)
    reference([1.0, np.nextafter(2.0, 3.0)])
    reference([[1.0, 2.0]])
    assert reference([1.0, 2.0], scale=2.0) == (6.0,)
    assert len(CALLS) == 3


def test_the_results_of_other_source_code_are_not_used(path):
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"source": "older"}))
    store.Stored(total)([1.0, 2.0])
    assert len(CALLS) == 1


def test_recomputing_finds_a_wrong_value(path):
    path.write_text(path.read_text().replace("[3.0]", "[3.000000001]"))
    store.Stored.recomputes = True
    with pytest.raises(AssertionError, match=r"total\.json is wrong"):
        store.Stored(total)([1.0, 2.0])


@pytest.mark.parametrize("reference", [rbf_moments, rectified_moments])
def test_the_files_belong_to_the_present_source(reference):
    assert reference.on_file, "The reference has changed. Run `make references`."
