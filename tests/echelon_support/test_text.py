"""Numbers as people read them."""

import pytest

from echelon_support.pages.text import rounded


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "-"),
        (-0.0, "0"),
        (0.012345, "0.0123"),
        (3.456, "3.46"),
        (812.49, "812"),
        (45_678.9, "45,700"),
        (999_600.0, "1 million"),
        (-1_234_567.89, "-1.23 million"),
        (2.5e9, "2.5 billion"),
        (1.234e20, "1.23e+20"),
    ],
)
def test_an_amount_in_a_sentence_has_three_digits(value, text):
    assert rounded(value) == text
