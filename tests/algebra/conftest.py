import pytest

from hypdsl.algebra import kronecker, structure, trace


@pytest.fixture(params=["small", "large"])
def either_size(request, monkeypatch):
    """Send small matrices down the paths meant for large ones too."""
    if request.param == "large":
        monkeypatch.setattr(kronecker, "_SMALL", 0)
        monkeypatch.setattr(structure, "_DENSE_UP_TO", 0)
        monkeypatch.setattr(trace, "_FEW", 0)
