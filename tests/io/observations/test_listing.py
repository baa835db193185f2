import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.observations import list_files


def test_a_download_folder(tmp_path):
    data = ["69/69_prof.nc", "69/profiles/R69_001.nc", "casts.txt", "en4.zip", "metadata.csv"]
    others = [".DS_Store", ".git/x", "README", "readme.txt", "MD5SUMS", "map.PNG", "~$a.xlsx"]
    others += ["69/69_meta.nc", "69/69_tech.nc", "69/69_Rtraj.nc", "ar_index_global_prof.txt"]
    for name in data + others:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "69/loop").symlink_to(tmp_path)
    listed = list_files([tmp_path / "README", tmp_path, tmp_path / "69/../casts.txt"])
    assert listed == [tmp_path / name for name in ["README", *data]]


def test_nothing_to_list(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        list_files([tmp_path / "absent"])
    with pytest.raises(InputError, match="holds no observation files"):
        list_files([tmp_path])
