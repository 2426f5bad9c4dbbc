"""Matching labels."""

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from mlogitpy.data.labels import locate

TEXTS = st.text("aA1 ０.", max_size=3)


@given(st.lists(TEXTS, max_size=6), st.lists(TEXTS | st.integers(0, 11), max_size=6, unique=True))
def test_a_few_labels_are_found_where_many_are(labels, known):
    known = pd.Index(known)
    among_many = locate(labels + ["absent"] * 100, known)[: len(labels)].tolist()
    assert locate(labels, known).tolist() == among_many
    assert locate(pd.Index(labels), known).tolist() == among_many
