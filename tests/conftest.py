import matplotlib.pyplot
import pyadjoint
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def leaves_nothing_behind():
    yield
    matplotlib.pyplot.close("all")
    taping = pyadjoint.annotate_tape()
    pyadjoint.pause_annotation()
    assert not taping, "The test left annotation on."
