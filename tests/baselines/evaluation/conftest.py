import pytest

from sdncc_baselines.evaluation import references


@pytest.fixture
def solved(monkeypatch, tmp_path):
    """An empty store, and the list of the instances whose reference has been computed since."""
    monkeypatch.setenv("SDNCC_CACHE", str(tmp_path))
    instances, compute = [], references.compute_reference
    monkeypatch.setattr(
        references, "compute_reference", lambda one, seconds: instances.append(one) or compute(one, seconds)
    )
    return instances
