from pathlib import Path

import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write


def test_a_file_that_another_program_holds_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    (path := tmp_path / "journal.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(InvalidInput, match=r"journal\.csv.*Close it"), atomic_write(path) as file:
        file.write("new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
