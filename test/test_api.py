import re

import numpy as np
import pytest
from support.files import ROOT, run_python

import dhdc_ros

PAGE = (ROOT / "docs/api.md").read_text()


def test_importing_the_package_loads_no_library():
    assert run_python("import dhdc_ros; print('numpy' in sys.modules)").stdout == "False\n"


@pytest.mark.parametrize("name", dhdc_ros.__all__)
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(dhdc_ros, name).__name__ == name
    assert re.search(rf"^\| `{name}[(`]", PAGE, re.MULTILINE)


def test_the_example_of_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], results)
    assert np.allclose(results["policy"].means[-1], [2, 0, 0, 0]) and results["acceleration"].shape == (2,)
