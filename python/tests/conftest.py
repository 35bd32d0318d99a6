from pathlib import Path

import pytest
import qdpj


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def root():
    return Path(__file__).parents[2]


@pytest.fixture
def plants():
    """Marginal costs of 10 + x, 20 + x/2 and 30 + x: a demand of 110 has the price 47.5."""
    return [
        qdpj.Node("coal", quadratic=1, linear=10, lower=0, upper=100),
        qdpj.Node("gas", quadratic=0.5, linear=20, lower=0, upper=100),
        qdpj.Node("oil", quadratic=1, linear=30, lower=0, upper=100),
    ]


@pytest.fixture
def dispatch(plants):
    return qdpj.Problem(plants, equals=[110])
