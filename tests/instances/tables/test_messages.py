"""Many problems become a few lines, and advice is about what was meant."""

import pytest

from tests.instances.builders import as_folder, depots, refusal, small, with_settings


def mismatched():
    """The lanes name 40 customers by a column that is not known as their ID."""
    customers = [[f"Shop {n}", f"K{n}", "lots" if n == 7 else 5, 1] for n in range(40)]
    return depots(
        warehouses=[["name"], ["North"], ["South"]],
        retailers=[["name", "Debtor", "demand", "variance"], *customers],
        lanes=[["from", "to", "cost"], *(["North", f"K{n}", 1] for n in range(40))],
    )


def test_many_problems_are_summarised_with_the_likeliest_cause_first(tmp_path):
    error = refusal(as_folder(tmp_path, mismatched()))
    assert len(error.problems) == 2 + 1 + 25 + 1
    columns, names, cell = str(error).splitlines()
    assert columns.startswith("warehouses.csv, column capacity: this column is missing")
    assert columns.endswith("(the same for fixed_cost)")
    assert "'K0' is not a retailer" in names
    assert "column B of retailers.csv, so call that column id (39 more like it, in rows 3" in names
    assert "row 9, column demand: 'lots' is not a number" in cell


def test_check_prints_the_summary_and_keeps_every_problem(echelon, tmp_path):
    code, _, errors = echelon("check", as_folder(tmp_path / "net", mismatched()))
    assert (code, errors.count("error: ")) == (2, 3)
    assert echelon("check", "net", "--json")[1].count('"cause"') == 29


def test_a_second_table_on_a_sheet_is_one_problem(tmp_path):
    tables = small()
    tables["warehouses"] += [[], ["Customers"], *tables["retailers"]]
    (problem,) = refusal(as_folder(tmp_path, tables)).problems
    assert str(problem).startswith("warehouses.csv, row 6: a second table seems to start here")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("fill rate", ": there are no fill rates. service_level is"),
        ("Tax rate", ": add such a cost to those of the lanes"),
        ("Scrap rate", ": correct the name or delete the row"),
        ("servce level", "; did you mean 'service_level'?"),
        ("DC holdng cost", "; did you mean 'holding_cost'?"),
    ],
)
def test_only_a_misspelt_setting_gets_a_suggestion(refused, name, advice):
    assert f"'{name}' is not a setting{advice}" in refused(with_settings(small(), **{name: 1}))


def test_the_hint_at_a_template_is_no_problem_of_its_own(tmp_path):
    (problem,) = refusal(as_folder(tmp_path, depots(warehouses=None, lanes=None))).problems
    assert problem.cause.startswith("there is no table of warehouses or plants")
    assert "echelon template" in problem.cause
