import json
import os
from typing import NamedTuple

import pytest

# The tests run side by side, so each keeps to one core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LIMITED_REPAIR_COMPILE", "always")


@pytest.fixture(autouse=True)
def one_filter_for_the_quick_tests(request, monkeypatch):
    """The unrolled Bayes filter is compiled anew for each number of levels, so only the slow tests wait for it."""
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("limited_repair.envs.compiled.bayes_filter._MOST_UNROLLED_LEVELS", 0)


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refused(self, *words):
        assert self.code == 2
        assert "Traceback" not in self.err
        assert all(word in self.err for word in words), self.err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder."""
    from limited_repair.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        return Ran(exit_.value.code or 0, *capsys.readouterr())

    return run
