import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("LPVCTRL_DATA")
    if not folder:
        pytest.skip("set LPVCTRL_DATA to the folder of measured data to run this test")
    return Path(folder)
