import json

import pytest
from datafiles import read_dataset

from reproduce.cli.parser import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder: (status, standard output, standard error)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, label="last", **options):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_dataset(path, label, **options)

    return write_and_read


@pytest.fixture
def report(cli):
    def run(*arguments):
        status, out, err = cli(*arguments, "--format", "json")
        assert status == 0, err
        return json.loads(out)

    return run
