import pytest

from vsplit.verbs.init.identifiers import guess


def hundred(form, kinds=100):
    return [form.format(n % kinds) for n in range(100)]


@pytest.mark.parametrize(
    ("name", "values", "role"),
    [
        ("LastName", hundred("x{}", 9), "direct"),
        ("Prénom", [], "direct"),
        ("patientID", hundred("{}", 3), "direct"),
        ("encounter_id", hundred("{}", 60), "direct"),
        ("c1", hundred("a{}@example.org", 9), "direct"),
        ("c2", hundred("123-45-{:04}", 9), "direct"),
        ("c3", hundred("K{}"), "direct"),
        ("admission_type_id", hundred("{}", 8), None),
        ("has_email", hundred("{}", 2), None),
        ("product_name", hundred("p{}", 9), None),
        ("reading", hundred("{}.5"), None),
        ("percentage", hundred("{}", 9), None),
        ("clinic_name", hundred("c{}", 9), "place"),
        ("study_site", hundred("s{}", 9), "place"),
        ("DateOfBirth", hundred("19{:02}-01-01"), "birth"),
        ("c4", hundred("20{:02}-01-01"), "date"),
        ("Gender", hundred("{}", 2), "trait"),
        ("diag_1", hundred("{}", 30), "sensitive"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_names_and_values_suggest_a_role(name, values, role):
    found = guess(name, values)
    assert (found and found.role) == role
