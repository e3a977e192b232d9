"""The LF database, on SQLite and on the PostgreSQL server that BENCHTOOLS_TEST_POSTGRES names."""

import contextlib
import csv
import json
import math
import os
import shutil
import sqlite3
import subprocess
import sys
import uuid
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest
import sqlalchemy as sa
from pytest import approx

import benchtools
from benchtools.storage.lf.database import open_database
from benchtools.storage.lf.entry import Entry
from tests.benches import FULL, TUBE, measure
from tests.control_campaign import SUPPLY, with_controls

CATALOGUE = 19
BOTH_DB = 10 * math.log10(2)
DATASHEET = ("--model", "X1", "--psat", "100 W", "--ci", "26", "--at", "43 dBm")
BASES = ("--level-basis", "total", "--ci-basis", "per-tone")


def execute(location, statement):
    url = sa.make_url(location).set(drivername="postgresql+psycopg") if "://" in location else f"sqlite:///{location}"
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
        result = connection.exec_driver_sql(statement)
        return result.all() if result.returns_rows else None


@pytest.fixture
def postgres():
    if not (server := os.environ.get("BENCHTOOLS_TEST_POSTGRES")):
        pytest.skip("set BENCHTOOLS_TEST_POSTGRES to the URL of a PostgreSQL server")
    name = f"benchtools_{uuid.uuid4().hex}"
    execute(server, f"CREATE DATABASE {name}")
    yield sa.make_url(server).set(database=name).render_as_string(hide_password=False)
    execute(server, f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgres"])
def db(request, tmp_path):
    return request.getfixturevalue("postgres") if request.param == "postgres" else str(tmp_path / "lf.sqlite")


@pytest.fixture
def lf(cli, db):
    def run(*arguments):
        status, found, errors = cli("lf", *arguments, "--db", db, "--json")
        assert status == 0, errors
        return found

    return run


@pytest.fixture(autouse=True)
def no_run_reports(monkeypatch):
    """Drawing them would take most of the time."""
    monkeypatch.setattr("benchtools.reports.run_page.run_page", lambda *_: "")


def stored(db):
    with open_database(db) as database:
        return [replace(entry, id=None) for entry in database.entries()]


def test_a_new_database_holds_the_catalogue_with_its_credit(lf):
    entries = lf("list")["entries"]
    assert len(entries) == CATALOGUE
    assert all("Eutelsat" in entry["provenance"] for entry in entries)
    [entry] = lf("list", "--model", "t04uo", "--manufacturer", "cpi", "--technology", "TWTA")["entries"]
    assert (entry["psat_dbm"], entry["lf_total_db"], entry["lf_tone_db"]) == approx((56, 5, 5 - BOTH_DB), abs=1e-3)


def test_the_published_catalogue_imports_as_already_there(lf):
    if not (samples := os.environ.get("BENCHTOOLS_SAMPLES")):
        pytest.skip("set BENCHTOOLS_SAMPLES to the folder of public measurements")
    if not (path := Path(samples).parent / "reference" / "lf-catalogue.csv").is_file():
        pytest.skip("there is no reference/lf-catalogue.csv beside BENCHTOOLS_SAMPLES")
    found = lf("import", path)
    assert (found["added"], found["skipped"]) == (0, CATALOGUE)


def test_cautious_lfs_are_those_of_the_eutelsat_note(lf, cli, db):
    cautious = {each["technology"]: each["cautious_lf_total_db"] for each in lf("stats")["statistics"]}
    assert [cautious[name] for name in ("twta", "linearized-twta", "sspa")] == [4, 8, 8]
    for device, lf_db in ((("--technology", "Linearised TWTA"), 8), (("--model", "t04uo-a1"), 5)):
        _, found, _ = cli("backoff", *device, "--ci", 20, "--db", db, "--json")
        assert found["obo_db"] == approx(cli("backoff", "--lf", lf_db, "--ci", 20, "--json")[1]["obo_db"])


@pytest.mark.parametrize(
    ("level_basis", "ci_basis", "lf_db"),
    [("total", "per-tone", 6), ("per-tone", "per-tone", 6 + BOTH_DB), ("total", "total", 6 - BOTH_DB / 2)],
)
def test_a_datasheet_line_follows_its_bases(lf, level_basis, ci_basis, lf_db):
    line = (*DATASHEET, "--level-basis", level_basis, "--ci-basis", ci_basis)
    assert lf("add", *line)["entries"][0]["lf_total_db"] == approx(lf_db, abs=1e-3)
    assert lf("add", *line)["added"] == 0


def test_an_entry_is_corrected_and_removed(lf, db):
    entry_id = lf("add", *DATASHEET, *BASES)["entries"][0]["id"]
    [entry] = lf("edit", entry_id, "--psat", "51 dBm", "--technology", "SSPA")["entries"]
    assert (entry["technology"], entry["lf_total_db"], entry["oip3_total_dbm"]) == ("sspa", 5, 56)
    lf("remove", entry_id)
    assert len(stored(db)) == CATALOGUE


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("add", *DATASHEET), "no default"),
        (("add", *DATASHEET, *BASES, "--psat", "400"), "watts"),
        (("remove", 999), "no entry 999"),
        (("edit", 1), "what is to change"),
        (("list", "--source", "mesured"), "none of"),
        (("stats", "--technology", "klystron"), "No entry"),
        (("export", "lf.pdf"), ".csv or .xlsx"),
        (("export", "absent/lf.csv"), "lf.csv:"),
    ],
)
def test_bad_commands_are_refused_with_the_cause(cli, arguments, cause):
    status, _, errors = cli("lf", *arguments)
    assert status == 2
    assert cause in errors


def test_a_measured_run_is_added_once_with_both_intercepts(lf, cli):
    rows = "".join(f"{x},{x + 20},{3 * x}\n" for x in range(-20, 1, 2))  # OIP3 is 30 dBm
    Path("a.csv").write_text(f"Pin (dBm),Pout (dBm),IM3 (dBm)\n{rows}")
    cli("analyze", "a.csv", "--psat", "25 dBm", "--dut", "A1", "--out", "run")
    [entry] = lf("add", "run", "--technology", "sspa")["entries"]
    assert (entry["model"], entry["source"]) == ("A1", "measured")
    assert (entry["oip3_dbm"], entry["spot_oip3_dbm"], entry["lf_tone_db"]) == approx((30, 30, 5), abs=0.02)
    again = lf("add", "run", "--technology", "twta")
    assert (again["added"], again["warnings"][0]["code"]) == (0, "entry-differs")
    found = lf("stats", "--technology", "sspa", "--out", "lf.html")
    assert [each["source"] for each in found["statistics"]] == ["datasheet", "measured"]
    assert found["statistics"][1]["median_lf_total_db"] == approx(5 + BOTH_DB, abs=0.02)
    assert Path(found["report"]).is_file()


def test_a_simulated_run_is_recorded_and_kept_out_of_statistics(lf, cli, db):
    before = lf("stats")["statistics"]
    record = ("--record", "--dut", "Tube", "--technology", "twta", "--db", db)
    steps = ("--set", "two_tone.step=2dB", "--set", "compression.step=2dB")
    assert cli("run", "amplifier", "--bench", "sim-twta", "--out", "run", "--yes", *steps, *record)[0] == 0
    [entry] = lf("list", "--source", "simulated")["entries"]
    assert entry["model"] == "Tube"
    assert lf("add", "run")["added"] == 0
    assert lf("stats")["statistics"] == before
    assert not any(db.encode() in path.read_bytes() for path in Path("run").iterdir())


@pytest.mark.parametrize("name", ["lf.csv", "lf.xlsx"])
def test_export_and_import_lose_nothing(lf, cli, db, name):
    texts = ["=1+1", "007", "Müller & Söhne", "功放", "'=x", "-3", "@a", '1,5; "b"', "#N/A", "a\nb", "1e5", "_x0041_"]
    measured = Entry("", 43.1234, frequency_hz=1842500250.0, spacing_hz=1e6, source="measured", date="2026-03-04")
    measured = replace(measured, fit_lf_total_db=8.125, fit_half_width_db=0.2, spot_lf_total_db=7.5, spot_ci_db=25.0)
    with open_database(db) as database:
        database.add([replace(measured, model=text, manufacturer=text, serial=text) for text in texts])
    lf("export", name)
    assert cli("lf", "import", name, "--db", "copy.sqlite", "--json")[1]["added"] == len(texts)
    assert stored("copy.sqlite") == stored(db)
    assert [entry.model for entry in stored(db)[CATALOGUE:]] == texts
    assert lf("import", name)["added"] == 0
    if name.endswith("xlsx"):
        assert all(cell.data_type != "f" for row in openpyxl.load_workbook(name).active for cell in row)
    else:
        rows = csv.reader(Path(name).read_text(encoding="utf-8-sig").splitlines())
        assert not any(cell.startswith(("=", "@")) for row in rows for cell in row)


def test_a_table_typed_by_hand_imports_whole(lf, db):
    rows = "Mean Well;A1;100;4,5;n/a\nMüller;A2;20;6;14,25\n"
    Path("a.csv").write_bytes(
        f"Our amplifiers\nVendor;Part number;Psat (W);LF per tone;Freq (GHz);;\n{rows}".encode("cp1252")
    )
    assert lf("import", "a.csv")["warnings"][0]["code"] == "assumed-code-page"
    first, second = stored(db)[CATALOGUE:]
    assert (first.manufacturer, second.manufacturer, second.frequency_hz) == ("Mean Well", "Müller", 14.25e9)
    assert (first.psat_dbm, first.lf_total_db) == approx((50, 4.5 + BOTH_DB), abs=1e-3)


def test_an_import_is_all_or_nothing_and_names_each_bad_row(cli, db):
    rows = ["good,,50,5", "text,-,fifty,5", ",,50,5", "no LF,,50,", "100 W SSPA,,,tbd", "good too,,50,6"]
    Path("a.csv").write_text("\n".join(["model,frequency_hz,psat_dbm,lf_total_db", *rows]))
    status, _, errors = cli("lf", "import", "a.csv", "--db", db)
    assert status == 2
    assert [line for line in range(1, 9) if f"line {line}:" in errors] == [3, 4, 5, 6]
    assert len(stored(db)) == CATALOGUE


def test_an_lf_with_no_basis_is_refused(cli):
    Path("a.csv").write_text("model,psat_dbm,lf\nA1,50,5\n")
    assert "3 dB apart" in cli("lf", "import", "a.csv")[2]


ADDERS = """
import multiprocessing, sys
from benchtools.storage.lf.database import open_database
from benchtools.storage.lf.entry import Entry

def add(db, number, barrier):
    barrier.wait()
    for model in ("shared", *(f"{number}-{n}" for n in range(3))):
        with open_database(db) as database:
            database.add([Entry(model, 50.0, spot_lf_total_db=5.0)])

if __name__ == "__main__":
    if "://" in sys.argv[1]:
        import psycopg  # once, rather than in each fork
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    barrier = context.Barrier(8)
    adders = [context.Process(target=add, args=(sys.argv[1], number, barrier)) for number in range(8)]
    for adder in adders:
        adder.start()
    for adder in adders:
        adder.join()
    sys.exit(any(adder.exitcode for adder in adders))
"""
STALLED_IMPORT = """
import sys
from benchtools.cli import main
from benchtools.storage.lf.database import Database
add = Database.add
def stall(*arguments):
    print(add(*arguments), flush=True)
    sys.stdin.read()
Database.add = stall
main(["lf", "import", "a.csv", "--db", sys.argv[1]])
"""


def test_eight_processes_adding_at_once_to_a_new_database_lose_nothing(db):
    Path("adders.py").write_text(ADDERS)
    subprocess.run([sys.executable, "adders.py", db], check=True)
    assert len(stored(db)) == CATALOGUE + 1 + 8 * 3


@pytest.mark.campaign
def test_a_kill_during_an_import_leaves_the_database_whole(db):
    before, count = stored(db), 1500  # with long texts, more than SQLite keeps in memory before it writes
    rows = "".join(f"A{n},50,5{f',{n:x>480}' * 4}\n" for n in range(count))
    Path("a.csv").write_text(f"model,psat_dbm,lf_total_db,provenance,serial,manufacturer,condition\n{rows}")
    command = [sys.executable, "-c", STALLED_IMPORT, db]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as importer:
        assert int(importer.stdout.readline()) == count
        importer.kill()
    assert stored(db) == before


def test_a_database_from_a_newer_version_is_refused_untouched(cli, db):
    stored(db)
    execute(db, "UPDATE alembic_version SET version_num = '9999'")
    before = execute(db, "SELECT * FROM lf_entries")
    status, _, errors = cli("lf", "add", *DATASHEET, *BASES, "--db", db)
    assert (status, "newer benchtools" in errors) == (2, True)
    assert execute(db, "SELECT * FROM lf_entries") == before
    assert execute(db, "SELECT * FROM alembic_version") == [("9999",)]


def test_a_database_of_schema_1_opens(db):
    texts = "manufacturer, model, serial, technology, condition, source, provenance, date, run_id"
    numbers = "psat_dbm, frequency_hz, spacing_hz, fit_lf_total_db, fit_half_width_db, spot_lf_total_db, spot_ci_db"
    columns = [*(f"{name} TEXT" for name in texts.split(", ")), *(f"{name} FLOAT" for name in numbers.split(", "))]
    for statement in (
        "CREATE TABLE alembic_version (version_num VARCHAR(32) PRIMARY KEY)",
        "INSERT INTO alembic_version VALUES ('0001')",
        f"CREATE TABLE lf_entries (id INTEGER PRIMARY KEY, fingerprint VARCHAR(64) UNIQUE, {', '.join(columns)})",
        (
            "INSERT INTO lf_entries VALUES (1, 'f', 'M', 'A1', '', 'sspa', '', 'datasheet', '', '', '', 50, 2e9, NULL,"
            " NULL, NULL, 8, 25)"
        ),
    ):
        execute(db, statement)
    assert stored(db) == [Entry("A1", 50, "M", "", "sspa", 2e9, spot_lf_total_db=8, spot_ci_db=25)]


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://nobody:hunter2@{host}:{port}/absent",
        "postgresql+psycopg2://nobody:hunter2@{host}:{port}/absent",
        "postgresql://nobody@{host}:{port}/absent?password=hunter2",
        "nobody:hunter2@{host}:{port}/absent",
        "jdbc:postgresql://{host}:{port}/absent?password=hunter2",
        "host={host} port={port} password=hunter2",
    ],
)
def test_a_password_is_never_printed_or_made_a_file_name(cli, postgres, form):
    server = sa.make_url(postgres)
    status, found, errors = cli("lf", "list", "--db", form.format(host=server.host, port=server.port or 5432), "--json")
    assert status == 2
    assert "hunter2" not in f"{found}{errors}{list(Path().rglob('*'))}"


@pytest.fixture
def roles(postgres):
    """A lab's role that owns the database, two members of it, and an outsider: the URL of each."""
    url, tag = sa.make_url(postgres), uuid.uuid4().hex[:8]
    lab, *users = (f"{name}_{tag}" for name in ("lab", "first", "second", "outsider"))
    execute(postgres, f"CREATE ROLE {lab}; ALTER DATABASE {url.database} OWNER TO {lab}")
    for user in users:
        execute(postgres, f"CREATE ROLE {user} LOGIN PASSWORD 'pw-{tag}' {f'IN ROLE {lab}' * (user != users[-1])}")
    yield [url.set(username=user, password=f"pw-{tag}").render_as_string(hide_password=False) for user in users]
    names = ", ".join([lab, *users])
    execute(postgres, f"REASSIGN OWNED BY {names} TO CURRENT_USER; DROP OWNED BY {names}; DROP ROLE {names}")


def test_every_member_of_the_owning_role_can_write_whoever_came_first(cli, roles):
    for url, serial in zip(roles[:2], "12", strict=True):
        status, found, errors = cli("lf", "add", *DATASHEET, *BASES, "--serial", serial, "--db", url, "--json")
        assert (status, found.get("added")) == (0, 1), errors
    assert cli("lf", "remove", CATALOGUE + 1, "--db", roles[1])[0] == 0
    status, _, errors = cli("lf", "add", *DATASHEET, *BASES, "--db", roles[2])
    assert (status, "GRANT" in errors) == (2, True)


def test_the_conditions_of_older_entries_are_migrated_and_statistics_keep_them_apart(tmp_path):
    path = shutil.copy(Path(__file__).parent.parent / "formats" / "2" / "lf.sqlite", tmp_path / "old.sqlite")
    labels = ("Temp = 85 C, Vd = 28", "Vd = 28, Temp = 85 °C", "Temp = 25 C, Vd = 28")
    with contextlib.closing(sqlite3.connect(path)) as old, old:
        for number, label in enumerate(labels, 1):
            changes = "condition = ?, technology = 'x', source = 'measured', spot_lf_total_db = ?"
            old.execute(f"UPDATE lf_entries SET {changes} WHERE id = ?", (label, 4 + number, number))
    found = benchtools.lf_stats(technology="x", db=path)
    assert found[["condition", "count", "median_lf_total_db"]].to_numpy().tolist() == [
        ["Temp = 25 °C, Vd = 28", 1, 7],
        ["Temp = 85 °C, Vd = 28", 2, 5.5],
    ]
    with contextlib.closing(sqlite3.connect(path)) as new:
        stored = [json.loads(text) for [text] in new.execute("SELECT conditions FROM lf_entries ORDER BY id")]
    assert stored[:4] == [{"Temp": 85, "Vd": 28}] * 2 + [{"Temp": 25, "Vd": 28}, {}]


@pytest.mark.campaign
@pytest.mark.filterwarnings("ignore:.new-database")
def test_a_run_over_conditions_gives_an_entry_for_each_which_an_export_keeps(tmp_path, db):
    tube = TUBE | {"bias": {"volts": 5}, "responds": {"vdd": {"at": 5, "output": 2}}}
    run = measure(tmp_path, FULL | {"conditions": {"vdd": [4.5, 5.5]}}, with_controls(dut=tube, vdd=SUPPLY)).result
    added = benchtools.lf_add(run, model="T1", db=db)
    assert added["conditions"].tolist() == [{"vdd": 4.5}, {"vdd": 5.5}]
    assert added["psat_dbm"].tolist() == pytest.approx([23, 25], abs=0.1)
    benchtools.lf_export(tmp_path / "all.csv", db=db)
    benchtools.lf_import(tmp_path / "all.csv", db=tmp_path / "other.sqlite")
    assert (
        benchtools.lf_list(model="T1", db=tmp_path / "other.sqlite")["conditions"].tolist()
        == added["conditions"].tolist()
    )
