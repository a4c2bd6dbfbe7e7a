import csv
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from sklearn_fbs import make_fbs
from sklearn_fbs._cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out, newline="")))

    @property
    def paths(self):
        return [row["path"] for row in self.rows]


@pytest.fixture
def run(capsys):
    """Run a command line, given as a string to split and then any odd arguments."""

    def run(line, *arguments):
        return Outcome(main([*line.split(), *arguments]), *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def save(tmp_path, monkeypatch):
    """Work in an empty folder, and save arrays there: by default, a new sheet."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.RandomState(0)

    def save(name, image=None):
        if image is None:
            image = make_fbs((64, 64), (0.3, 0.8), random_state=rng)
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        with open(name, "wb") as file:
            np.save(file, image)
        return image

    return save


@pytest.fixture
def no_work(monkeypatch):
    """Fail the test if any image is measured."""
    monkeypatch.setattr(
        "sklearn_fbs._estimators.base.measure",
        lambda *args, **kwargs: pytest.fail("The work started."),
    )
