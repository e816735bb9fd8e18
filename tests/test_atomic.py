import errno

import pytest

from ptjax.atomic import replacing
from ptjax.errors import InputError


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(InputError, match="No space"), replacing(path) as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_links_and_permissions_are_kept(tmp_path):
    path, link = tmp_path / "out.csv", tmp_path / "link.csv"
    path.touch(mode=0o600)
    link.symlink_to(path)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_only_a_regular_file_is_replaced(tmp_path):
    with pytest.raises(InputError, match="not a regular file"), replacing(tmp_path):
        pass


@pytest.mark.parametrize(
    "error", [ConnectionResetError(errno.ECONNRESET, "reset"), OSError("Stream is closed")]
)
def test_an_error_of_the_network_is_not_blamed_on_the_folder(tmp_path, error):
    with pytest.raises(OSError) as caught, replacing(tmp_path / "out.csv"):
        raise error
    assert (caught.value, list(tmp_path.iterdir())) == (error, [])
