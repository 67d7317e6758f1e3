"""Amounts by date, beside columns that only number or name their rows."""

import pytest

import creditpde as cp
from creditpde.io.series import read_series


@pytest.mark.parametrize(
    "text",
    [
        "date,day,price\n2030-01-02,1,50\n2030-01-03,2,51\n2030-01-04,3,49\n",
        "date,value\n2,2030-01-02,50\n5,2030-01-03,51\n6,2030-01-04,49\n",
        "open,market value\n2030-01-02,48,50\n2030-01-03,47,51\n2030-01-04,46,49\n",
    ],
)
def test_the_amounts_are_found(text):
    assert read_series("values", text).values.tolist() == [50, 51, 49]


def test_an_unquoted_comma_in_every_amount_does_not_turn_the_dates_into_row_names():
    with pytest.raises(cp.InputError, match="beyond the last heading"):
        read_series("values", "date,market value\n2030-01-02,1,250\n2030-01-03,1,251\n")
