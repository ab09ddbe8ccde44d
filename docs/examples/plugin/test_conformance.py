from pathlib import Path

from relfw.testing import check_estimator, check_provider


def test_the_estimator():
    check_estimator("widened")


def test_the_provider():
    check_provider(Path(__file__).with_name("spring.toml"), expected="limit - force / stiffness")
