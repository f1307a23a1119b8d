import sys

import pytest

from compare.cli.main import main


@pytest.fixture
def echelon(monkeypatch, capsys, tmp_path):
    """Run the command in this process and in `tmp_path`: exit code, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["echelon", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, *capsys.readouterr()

    return run
