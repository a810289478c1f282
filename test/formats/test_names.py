import re

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dhdc_ros.formats.names import file_names, first_repeat, from_utf8, safe_names, to_utf8

NAMES = st.lists(st.text("aAr_2 /.é東", max_size=4) | st.sampled_from(["con", "NUL.x", "x" * 70]), max_size=12)


def test_valid_names_are_kept_and_others_mapped():
    names = ["cf-1", "cf_1", "7", "Zoë", "../x", "CF_1", "aux"]
    assert safe_names(names) == ["cf_1_2", "cf_1", "r7", "Zoe", "x", "CF_1_3", "raux"]
    assert file_names(names) == ["cf-1", "cf_1", "7", "Zoe", "x", "CF_1_2", "raux"]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(NAMES)
def test_tokens_are_valid_and_distinct(names):
    for tokens, pattern in ((safe_names(names), r"[A-Za-z](_?[A-Za-z0-9])*"), (file_names(names), r"\w[\w .-]*")):
        assert len({token.lower() for token in tokens}) == len(names)
        assert all(re.fullmatch(pattern, token, re.ASCII) for token in tokens)
    array = np.array(names, np.str_)
    assert from_utf8(to_utf8(array)).tolist() == names
    repeats = [(row, names.index(name)) for row, name in enumerate(names) if names.index(name) < row]
    assert first_repeat(array) == next(iter(repeats), None)
