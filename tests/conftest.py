from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def _folder(path, reason):
    if not path.is_dir():
        pytest.skip(reason)
    return path


@pytest.fixture(scope="session")
def samples():
    """Real files, which are not part of the repository."""
    path = Path(__file__).resolve().parents[2] / "shared" / "data"
    return _folder(path, "the sample files in ../shared/data are absent")


@pytest.fixture(scope="session")
def ferret():
    """Climatologies and relief from Debian's ferret-datasets."""
    return _folder(Path("/usr/share/ferret-vis/data"), "ferret-datasets is not installed")
