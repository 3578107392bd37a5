import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from catebounds import _core

matplotlib.use("Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=3000)
settings.load_profile("seeded")


@pytest.fixture(params=_core.INSTRUCTION_SETS)
def simd(request, monkeypatch):
    """Run the test on each instruction set that this machine has."""
    monkeypatch.setenv("CATEBOUNDS_SIMD", request.param)
    assert _core.instruction_set() == request.param
    return request.param


@pytest.fixture(params=["grid", "series", "nearby", "direct"])
def path(request, monkeypatch):
    """Start queries on each path, wherever it applies."""
    monkeypatch.setenv("CATEBOUNDS_PATH", request.param)
    return request.param
