import pytest

from instances import load_instance
from tests.files.builders import as_folder, refusal, small


@pytest.fixture
def read(tmp_path):
    return lambda tables, **style: load_instance(as_folder(tmp_path / "read", tables, **style))


@pytest.fixture
def refused(tmp_path):
    return lambda tables, **style: str(refusal(as_folder(tmp_path / "bad", tables, **style)))


@pytest.fixture
def clean(read):
    return read(small())
