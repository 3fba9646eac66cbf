import pytest

from bayeslaplace.data.atomic import atomic_path


def write(path, text, overwrite=False, then=lambda: None):
    with atomic_path(path, overwrite=overwrite) as draft:
        draft.write_text(text)
        then()


def test_nothing_is_replaced_unasked(tmp_path):
    path = tmp_path / "a.txt"
    write(path, "old")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write(path, "new")
    assert path.read_text() == "old"
    write(path, "new", overwrite=True)
    assert path.read_text() == "new"


def test_a_failed_write_leaves_no_trace(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError):
        write(path, "new", overwrite=True, then=lambda: 1 / 0)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a.txt"
    with pytest.raises(FileExistsError):
        write(path, "ours", then=lambda: path.write_text("theirs"))
    assert path.read_text() == "theirs"


def test_impossible_paths(tmp_path):
    with pytest.raises(IsADirectoryError, match="is a folder"):
        write(tmp_path, "", overwrite=True)
    with pytest.raises(FileNotFoundError, match="Create it first"):
        write(tmp_path / "no" / "a.txt", "")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_keeps_the_permissions(mode, tmp_path):
    write(path := tmp_path / "a.txt", "old")
    path.chmod(mode)
    write(path, "new", overwrite=True)
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)
