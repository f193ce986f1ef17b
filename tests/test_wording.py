import pytest

from tppquant.wording import three_digits


@pytest.mark.parametrize(
    ("value", "text"), [(1, "1.00"), (0.00333333, "0.00333"), (99.96, "100"), (1234.5, "1230"), (float("inf"), "inf")]
)
def test_a_ratio_has_three_digits_and_no_exponent(value, text):
    assert three_digits(value) == text
