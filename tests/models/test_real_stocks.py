"""Every published Lowestoft set fits, as it is or with the setting that its message names."""

import re

import pytest
from stocks import SETS


@pytest.mark.parametrize("name", SETS[1:])
def test_it_fits_with_no_missing_estimate(cli, shared, name):
    ran = cli("fit", shared / name, "--json")
    if ran.status == 2:
        ran = cli("fit", shared / name, "--json", "--set", re.search(r"--set '(.*?)'", ran.err)[1])
    assert (ran.status, ran.json["status"]) == (0, "converged")
    assert all(row["estimate"] is not None for row in ran.json["estimates"])
    assert all(row["se"] is not None for row in ran.json["estimates"] if "note" not in row)
