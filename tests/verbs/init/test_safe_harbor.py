"""What HIPAA's Safe Harbor rule lists gets a rule. All labels here are model-labelled, and all values are made up."""

import json

import pyarrow as pa
import pytest

import vsplit
from tests.test_corpus import CORPUS
from tests.test_corpus import pytestmark as needs_the_corpus
from tests.verbs.init.drafts import Draft
from vsplit.verbs.init.identifiers import guess

HEADERS = {
    "direct": """
        MAIDEN, mothers_maiden_name, PatientName, NAME_LAST, FIRST, next_of_kin, attending_physician, Vorname,
        Geburtsname, Nachname des Patienten, apellido1, nombre_paciente, Prénom, nom_de_naissance, ADDRESS,
        addr_line_2, Straße, Hausnummer, Dirección, adresse, home_lat, LON, Längengrad, latitud, cell_phone,
        Telefonnummer, teléfono, fax_no, E-Mail, correo, courriel, SSN, Sozialversicherungsnummer, DNI, NIR, MRN,
        Patient #, Fallnummer, FALL_NR, NHC, IPP, N° séjour, id_paciente, member_id, Versichertennummer,
        policy_no, acct_num, account_number, IBAN, DRIVERS, license_no, Führerschein, PASSPORT, certificate_no,
        VIN, license_plate, Kennzeichen, matrícula, device_id, serial_number, Seriennummer, UDI, profile_url,
        ip_address, fingerprint, huella, photo, Foto, hadm_id, icustay_id, visit_number, ENCOUNTERID, claim_id,
        accession_no, USUBJID, clinical_notes, Bemerkungen, name.0.family, name[0].given[1], telecom.0.value,
        subject.reference, subject.display, encounter.reference, person_source_value, mbr_last_nm, OWNERNAME,
        patientfirstname, patientssn, socsecnum, MRNO, child_name, Str., Notfallkontakt, Nº Historia, N°SS,
        frst_nm, mothersName, HOME_PH, ADDRLINE1, MedRec, URN, pacemaker_sn, patientunitstayid, VName, Geb.-Name, eGK,
        nom_pac, ape1, HC, nro_doc, NOM_NAISS, patronyme, NUM_DOS, pickup_lat, Xlongitude, MBR_SK,
        patient_fk, claim_pk""",
    "place": """
        ZIP, zipcode, postal_code, CITY, COUNTY, BIRTHPLACE, place_of_birth, census_tract, FIPS, employer, PLZ,
        Wohnort, Geburtsort, Landkreis, código_postal, municipio, lugar_nacimiento, code_postal, ville,
        lieu_de_naissance, patientzip, homecity, zipcd, bene_cnty_cd, Wohnsitz, codpostal, CP, C.P.,
        PSTL_CD, ZCTA5, Ortschaft, Stadtbezirk, mpio, codgeo, Né(e) à, born_in, ZBS, catchment""",
    "birth": """
        DOB, BIRTHDATE, date_of_birth, anchor_age, Geburtsdatum, Geb.-Datum, Alter, fecha_nacimiento, edad, âge,
        DDN, dateofbirth, patientdob, D.O.B., birth_yr, agegrp, Gebjahr, Aufnahmealter, anio_nac, DTNAIS""",
    "date": """
        DEATHDATE, dod, admittime, dischtime, intime, startdate, admit_dt, created_at, Aufnahmedatum, Sterbedatum,
        entlassen_am, fecha_ingreso, fecha de alta, date_sortie, date de décès, admdt, START, STOP, period.end,
        DT_DEATH, admit_month, lastSeen, AufnDat, Entl.Dat, FECING, mes_ingreso, dtEntree, sortie,
        MES_INTERV, procedure_month""",
}
HARMLESS = """
    product_name, time_in_hospital, num_lab_procedures, number_inpatient, admission_type, long_title, cell_count,
    dose_unit, candidate, validated, platelets, nombre_de_visites, percentage, insurance, route, los, seq_value,
    glucose, Blutdruck, serial_troponin, image_modality, ins_plan, rib_fracture, phone_type, address.0.use,
    gene_signature, portable_xray, ipv_vaccine, vin_grade, Kontostand, Ausweisart, immat_gran, geom_mean, PAC, ADR,
    months_followup"""
VALUES = {
    "direct": [
        "Mary Q{0}x",
        "Müller, Z{0}",
        "{1} Elm Street",
        "Hauptstraße {1}",
        "Calle Mayor, {1}",
        "42.36{1:02}, -71.0589",
        "POINT(-71.05{1:02} 42.3601)",
        "(617) 555-01{1:02}",
        "01 23 45 67 {1:02}",
        "030/12345{1:02}",
        "612 345 6{1:02}",
        "123456{1:02}Z",
        "A1234567{1:02}",
        "1HGCM82633A0043{1:02}",
        "00:1a:2b:3c:4d:{1:02}",
        "https://example.org/u/{1}",
        "2001:db8::{1}",
        "faces/{1}.JPG",
        "Mrs Q{0}x",
    ],
    "date": [
        "2024/01/{1:02}",
        "{1} Jan 2024",
        "Jan {1}, 2024",
        "{1:02}JAN2024:10:00",
        "202401{1:02}",
        "{1}. März 2024",
        "1/{1}/2024 3:04 PM",
        "2024-01-{1:02}T10:00:00.5+01:00",
        "2024-01-{1:02} 10:00 Europe/Berlin",
        "{1:02}011954",
        "Mon {1:02} Jan 2024",
        "Jan-{1:02}",
        "03/20{1:02}",
        "2024-W{1:02}",
        "20{1:02}03",
    ],
    "place": ["021{1:02}", "02134-00{1:02}", "SW{1} 1AA"],
    None: ["Type {0}", "{1} mg", "E11.{1}", "{1}.5", "Ward round {0}", "12{1}/80", "10:{1:02}", "1234{1:02}.5678"],
}


def listed(text):
    return [name.strip() for name in text.split(",")]


def role_of(name, values=()):
    return (found := guess(name, values)) and found.role


@pytest.mark.parametrize("role", HEADERS)
def test_headers_in_four_languages(role):
    assert {name: role_of(name) for name in listed(HEADERS[role])} == dict.fromkeys(listed(HEADERS[role]), role)
    assert role == "direct" or all(guess(name).safe_harbor for name in listed(HEADERS[role]))


def test_harmless_headers():
    assert [name for name in listed(HARMLESS) if guess(name)] == []


@pytest.mark.parametrize("role", VALUES)
def test_values_under_a_header_that_says_nothing(role):
    found = {form: role_of("c", [form.format(chr(97 + n), n + 1) for n in range(20)] * 5) for form in VALUES[role]}
    assert found == dict.fromkeys(VALUES[role], role)


@pytest.mark.parametrize(
    ("name", "form", "role"),
    [
        ("lesion_lat", "Side {}", None),
        ("pickup_lat", "42.{}", "direct"),
        ("x", "-71.1{:02}", "place"),
        ("x", "0.1{:02}", None),
        ("X_L93", "8412{:02},5", "direct"),
        ("x_ray_dose", "{}.5", None),
        ("TRANSMITTER", "8G{:02}K1", "direct"),
        ("device", "Model {}", None),
        ("INITS", "J.D.", "direct"),
        ("dose_init", "{}", None),
        ("Dépt", "{:02}", "place"),
        ("dept", "Surgery {}", None),
        ("CP", "80{:02}", "place"),
        ("CP", "{}", None),
        ("disch", "452{:02}", "date"),
        ("disch", "Home {}", None),
        ("total_charges", "152{:02}", None),
        ("Gesamtkosten", "15200{:02}", None),
        ("ref", "73100{:02}", "direct"),
        ("REASONCODE", "73100{:02}", None),
    ],
)
def test_values_settle_what_a_name_leaves_open(name, form, role):
    assert role_of(name, [form.format(n) for n in range(60)] * 3) == role


def test_a_report_is_free_text_whatever_it_is_about():
    assert role_of("Befund", [f"she came with her son, who lives at number {n} nearby" for n in range(60)]) == "direct"


def test_a_column_that_tells_the_sex_of_many_people_is_encrypted(tmp_path):
    rows = (f"Q{n % 80},{'FM'[n % 80 < 40]},T{n % 80 < 40},U{n % 53}\n" for n in range(400))
    (tmp_path / "t.csv").write_text("wer,sex,title,other\n" + "".join(rows))
    assert Draft(tmp_path / "t.csv", tmp_path).rules["encrypt"] == ["wer"]


def test_the_fields_of_nested_values_count_as_columns_do(tmp_path):
    rows = [
        {
            "period": {"start": f"2024-01-{n % 9 + 1:02}"},
            "home": [{"value": {"city": f"C{n % 2}"}}],
            "who": {"name": {"family": f"Q{n % 5}"}},
            "both": {"zip": f"Z{n % 7}", "age": n % 7},
            "dose": {"unit": "mg", "value": n % 4},
        }
        for n in range(30)
    ]
    (tmp_path / "t.jsonl").write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    rules = Draft(tmp_path / "t.jsonl", tmp_path).rules
    assert (rules["encrypt"], rules["anywhere"]) == (["who", "both"], ["dose"])
    assert rules["forbidden"] == [[["home"], ["period"]]] and "hold_back" not in rules
    result = vsplit.audit({"source": str(tmp_path / "t.jsonl"), "other_columns": "anywhere"})
    assert [each.columns for each in result.findings] == [["who"], ["both"]]
    assert result.unconstrained == ["period", "home"]


def test_the_audit_finds_a_field_that_lies_far_into_json_text():
    texts = [json.dumps({"kind": "x" * 300, "name": {"family": f"Q{n % 5}"}}) for n in range(30)]
    result = vsplit.audit({"other_columns": "anywhere"}, data=pa.table({"who": texts}))
    assert [(each.kind, each.columns) for each in result.findings] == [("identifier", ["who"])]


def test_card_numbers_need_their_check_digit():
    assert [role_of("c", [f"411111111111111{digit}"]) for digit in (1, 2)] == ["direct", None]


def test_two_patients_rows_are_no_flag_and_dates_are_no_official_number():
    assert (role_of("name", ["Abc", "Def"] * 50), role_of("dod_ssn", ["2165-08-12"])) == ("direct", "date")


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("notes", "2024-01-03: called Mrs Q{}"),
        ("photo", "20240103_{}.jpg"),
        ("c", "20240103_Q{}"),
        ("c", "2024-01-03 10:00 she came with her son, who lives at number {} nearby"),
    ],
)
def test_text_that_starts_with_a_date_is_no_date(name, form):
    assert role_of(name, [form.format(n) for n in range(60)]) == "direct"


def test_small_numbers_count_visits_but_still_name_people_and_houses():
    small, large = [str(n % 12) for n in range(200)], [str(7000 + n % 12) for n in range(200)]
    assert [role_of(name, small) for name in ("VISITNUM", "visit_no", "n_visit")] == [None] * 3
    assert {role_of("visit_no", large), role_of("patient_no", small), role_of("house_no", small)} == {"direct"}


def test_places_and_diseases_may_be_named_after_people():
    values = ["Lee", "Johnson", "Clark", "Wilson", "Essex"] * 20
    roles = [role_of(name, values) for name in ("county", "disease", "diagnosed_by", "c")]
    assert roles == ["place", "sensitive", "direct", "direct"]


@needs_the_corpus
@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("hospital/diabetic_data.csv.gz", "encounter_id, patient_nbr, age"),
        (
            "mimic",
            """row_id, subject_id, hadm_id, icustay_id, dob, dod, dod_hosp, dod_ssn, admittime, dischtime, deathtime,
            edregtime, edouttime, intime, outtime, startdate, enddate""",
        ),
    ],
    ids=["diabetes", "mimic"],
)
def test_real_tables_leave_no_listed_column_free(tmp_path, source, names):
    draft = Draft(CORPUS / source, tmp_path)
    sections = list(draft.tables.values()) or [draft.rules]
    grouped = [name.rpartition(".")[2] for rule in draft.rules["forbidden"] for group in rule for name in group]
    assert set(listed(names)) <= {*grouped, *(name for keys in sections for name in keys["encrypt"])}
    assert set(listed(names)).isdisjoint(name for keys in sections for name in keys["anywhere"])
    assert len(draft.rules["forbidden"]) <= 10
