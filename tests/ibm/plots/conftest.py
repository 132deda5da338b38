import pytest

from ibm.plots import results


@pytest.fixture(autouse=True)
def without_the_prediction(monkeypatch):
    """It takes seconds, and has tests of its own in test_foresight.py."""
    monkeypatch.setattr(results, "foresee_if_possible", lambda _: None)
