import pytest


@pytest.fixture
def saved(tmp_path):
    def save(lines):
        (tmp_path / "table.csv").write_text(lines.replace("|", "\n"))
        return tmp_path / "table.csv"

    return save
