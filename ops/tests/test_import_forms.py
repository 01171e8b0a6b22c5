"""A file as people save it gives the clean file's result, or an error with line and cause."""

import json

import pytest

PEOPLE = [
    {"id": "u1", "name": "Zoë Müller", "zip": "01067", "note": 'says "hi", twice'},
    {"id": "u2", "name": "René", "zip": "", "note": "two\nlines"},
    {"id": "u3", "name": "5 €; 6 €", "zip": "1e5", "note": " padded "},
]
BOM = "\ufeff"


def table(separator=",", end="", header=("id", "name", "zip", "note"), quote_all=False):
    def cell(text):
        bare = text == text.strip() and not set(text) & {separator[0], '"', "\n"}
        return text if bare and not quote_all else '"' + text.replace('"', '""') + '"'

    rows = [header, *(person.values() for person in PEOPLE)]
    return "".join(separator.join(map(cell, row)) + end + "\n" for row in rows)


def windows(text):
    return text.replace("\n", "\r\n")


CSV = table()
LINES = "".join(json.dumps(person, ensure_ascii=False) + "\n" for person in PEOPLE)
ARRAY = json.dumps(PEOPLE, ensure_ascii=False, indent=2)

FORMS = {
    "semicolons": table(";"),
    "tabs": table("\t"),
    "bars": table("|"),
    "a named separator": (table(":"), "--separator", ":"),
    "a declared separator": "sep=:\r\n" + table(":"),
    "spaces after separators": table(", "),
    "every cell quoted": BOM + table(quote_all=True),
    "old Mac line ends": CSV.replace("\n", "\r").replace("two\r", "two\n"),
    "blank rows": "\n \n" + CSV.replace("\nu2", "\n\n,,,\n  \nu2") + ",,,\n\n",
    "an empty last column": table(end=","),
    "a separator after each row of data": table(end=",").replace("note,", "note"),
    "a title": "People, May\n\n" + CSV,
    "a title padded by a spreadsheet": "People;;;\n;;;\n" + table(";"),
    "a title that is not valid CSV": '"Best" people\n' + CSV,
    "a title that names the key": "id\nSorted by,id,,\nDate,today,,\n" + CSV,
    "the key in capitals": table(header=("ID", "name", "zip", "note")),
    "spaces in the header": table(header=("id ", " name", "zip\u00a0", "note")),
    "two files joined": BOM + CSV.replace("\nu2", "\n" + BOM + "id,name,zip,note\nu2"),
    "Excel's Unicode text": (BOM + windows("People\n" + table("\t"))).encode("utf-16-le"),
    "blank lines in JSON": "\n" + LINES.replace("\n", "\n \n"),
    "indented objects": "".join(json.dumps(person, indent=2) for person in PEOPLE),
    "an array on one line": json.dumps(PEOPLE),
    "arrays joined": json.dumps(PEOPLE[:1]) + "\n[]\n" + BOM + json.dumps(PEOPLE[1:]),
    "an array in an object": (json.dumps({"a": [{}], "rows": PEOPLE, "z": 1}), "--records", "rows"),
}
for kind, clean in {"CSV": CSV, "JSON Lines": LINES, "an array": ARRAY}.items():
    FORMS |= {
        kind: clean,
        f"{kind} with a byte-order mark": BOM + clean,
        f"{kind} with Windows line ends": windows(clean),
        f"{kind} with no last line end": clean.rstrip("\n"),
        f"{kind} in UTF-16LE": (BOM + windows(clean)).encode("utf-16-le"),
        f"{kind} in UTF-16BE": (BOM + clean).encode("utf-16-be"),
        f"{kind} in UTF-16 with no mark": clean.encode("utf-16-le"),
        f"{kind} in UTF-32": (BOM + clean).encode("utf-32-le"),
        f"{kind} in a code page": (clean.encode("cp1252"), "--encoding", "windows-1252"),
    }

FAULTS = [
    (CSV.encode("cp1252"), "line 2: the byte 0xeb in column 6 is not valid UTF-8", "--encoding"),
    (LINES.encode("cp1252"), "line 1: the byte 0xeb", "--encoding"),
    ("Übersicht\nid\n1\n".encode("cp1252"), "line 1: the byte 0xdc", "--encoding"),
    ((BOM + CSV).encode("utf-16-le")[:-1], "line 5: ", "cut short"),
    (b"PK\3\4....", "workbook", "save it as CSV"),
    (b"\x1f\x8b\x08\0", "gzip", "zcat"),
    ("Title\ncode;name\na;b\n", 'line 2: the header has no column "id"', '"code", "name"'),
    ("id,a,a\n1,2,3\n", 'line 1: the header has more than one column "a"', "rename"),
    ("Id,ID\n1,2\n", 'line 1: the header has more than one column "id"', '"Id", "ID"'),
    ("id,a\n1,2\n3\n", "line 3: the row has 1 cell, and the header on line 1 has 2", "missing"),
    ("id,a\r\n1,2\r\n3,Smith, Jo\r\n", "line 3: the row has 3 cells", "double quotes"),
    ("id,a,b\n1,2,\n3,Smith, Jo,\n", "line 3: the row has 4 cells", "double quotes"),
    ("id,a\nen,English\nid,Indonesian,x\n", "line 3: the row has 3 cells", "double quotes"),
    (",id\n0,a\n", 'line 2: column 1 has the value "0", but no name', "name the column"),
    ('id,a\n1,"x\ny"\n2,"open\n3,z\n', "line 4: the quote that opens cell 2 is not", "twice"),
    ('id,a\n1,"x\n2,"y"\n', "line 2: cell 2 goes on after its closing quote", "twice"),
    ("id,a\n1,2\n,3\n", "line 3: the key is empty", "give the record a key"),
    ("id\n" + "," * 20000, "line 2: the row has more than 16384 cells", ""),
    ('{"id":1}\n{"id":2,}\n', "line 2, column 9", ""),
    ('{"id":1}\n{"id":2\n{"id":3}\n', "starts at line 2", "'}' expected"),
    ('{"id":1}\n{"id":"2\n{"id":3}\n', "line 2", "newline"),
    ('{"id":1}\n{"id":', "line 2", "end of file"),
    ('[{"id":1}, {"id":nope}]', "line 1, column 21", "nope"),
    ('[{"id":1},\n{"id":2}', 'line 2: the file ends where a comma or "]" should be', "cut short"),
    ('[{"id":1},\n]', 'line 2: column 1 has "]"', ""),
    ('[{"id":1}\n{"id":2}]', 'line 2: column 1 has "{" where a comma', ""),
    ('{"id":1}\n7\n', 'line 2: column 1 has "7"', "JSON objects"),
    ('{"id":1}\n{"ID":2,"\\u001b":3}', 'line 2: the record has no field "id"', '"ID", "\\x1b"'),
    ('{"rows":[{"id":1}]}', 'line 1: the record has no field "id"', '--records "rows"'),
    ('{"id":null}', 'line 1: the key field "id" is ', "a string, an integer or bytes"),
    ('{"id":1.5}', 'line 1: the key field "id" is ', "a string, an integer or bytes"),
    ('{"id":1,"id":2}', "line 1", "duplicate"),
    ('{"id":1,"n":18446744073709551616}', "line 1", "64 bits"),
    ('{"id":"' + "k" * 4095 + '"}', "line 1: the key has 4097 bytes", "4096"),
    ('\n{"id":1,"a":' + "[" * 25 + "]" * 25 + "}", "line 2: ", "24"),
    ("id,a\n1," + "x" * 4 * 2**20, "line 2: ", "limit"),
]


@pytest.fixture
def save(tmp_path):
    def save(content, name="people"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def stored(cluster):
    return {entry["key"]: entry["value"] for entry in cluster.leader().ok("scan")["entries"]}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_documents(cluster, tidemark, save, form):
    content, *flags = FORMS[form] if isinstance(FORMS[form], tuple) else [FORMS[form]]
    result = tidemark.json("import", save(content), "--key", "id", "--prefix", "p/", *flags)
    assert result["records"] == 3
    assert stored(cluster) == {f"p/{person['id']}": person for person in PEOPLE}


@pytest.mark.parametrize("content, fact, remedy", FAULTS, ids=[fault[1] for fault in FAULTS])
def test_a_fault_is_named_with_its_line(offline, save, content, fact, remedy):
    said = offline.fails(1, "import", save(content), "--key", "id", "--prefix", "p/", "--dry-run")
    assert fact in said and remedy in said and "people: " in said


@pytest.mark.parametrize("encoding, text", [("cp1251", "Дуву"), ("cp932", "表ソ|"), ("gbk", "棱龟")])
def test_other_code_pages_are_read_when_named(cluster, tidemark, save, encoding, text):
    tidemark("import", save(f"id,a\n1,{text}\n".encode(encoding)), "--key=id", "--encoding",
             encoding)
    assert stored(cluster) == {"1": {"id": "1", "a": text}}


def test_case_is_ignored_in_any_script_unless_it_tells_columns_apart(cluster, tidemark, save):
    tidemark("import", save("КЛЮЧ,a\n1,x\n"), "--key", "ключ")
    tidemark("import", save("ID,id\n2,3\n"), "--key", "id")
    assert stored(cluster) == {"1": {"ключ": "1", "a": "x"}, "3": {"ID": "2", "id": "3"}}


def test_data_that_spells_the_key_is_not_taken_for_the_header(cluster, tidemark, save):
    tidemark("import", save("id,name\nen,x|id|y|z\nid,Indonesian\n"), "--key", "id")
    assert {key: value["name"] for key, value in stored(cluster).items()} == {
        "en": "x|id|y|z", "id": "Indonesian"}


def test_a_title_and_a_row_of_totals_are_pointed_out(offline, save):
    def remarks(content):
        return offline.run("import", save(content), "--key", "id", "--dry-run").stderr

    assert "the header is on line 3" in remarks("Title\n\n" + CSV)
    assert "line 6 looks like totals" in remarks(CSV + "TOTAL:,,3,\n,,,\n")
    assert remarks("\n\n" + CSV.replace("u1", "total")) == ""


def test_the_extension_and_then_the_flag_decide_the_format(offline, save):
    for path, *flags in [[save("[draft]\n" + CSV, "a.CSV")],
                         [save("[draft]\n" + CSV, "a.json"), "--format", "csv"]]:
        assert offline("import", path, "--key", "id", "--dry-run", *flags) == "records 3\n"


def test_named_columns_get_their_types(cluster, tidemark, save):
    content = ('id;Age;price, net;ok;tags;zip\n007;-3;1,5e2;TRUE;"[1,""a""]";01\n'
               "8;18446744073709551615;2;no;;\n")
    tidemark("import", save(content), "--key", "id", "--decimal-comma", "--types",
             "id:int,age:int,price, net:float,ok:bool,tags:json")
    assert json.dumps(stored(cluster)) == json.dumps({
        "007": {"id": 7, "age": -3, "price, net": 150.0, "ok": True, "tags": [1, "a"], "zip": "01"},
        "8": {"id": 8, "age": 2**64 - 1, "price, net": 2.0, "ok": False, "tags": None, "zip": ""}})


@pytest.mark.parametrize("kind, cell, flags", [
    ("int", "1.0", []), ("int", "18446744073709551616", []), ("int", "-", []),
    ("int", "-9223372036854775809", []), ("float", "1,234", []), ("float", "nan", []),
    ("float", "1.234", ["--decimal-comma"]), ("float", "0x10", []), ("float", "1e999", []),
    ("float", "12 kg", []), ("bool", "maybe", []), ("json", "word", []),
])
def test_a_cell_that_does_not_fit_its_type_is_not_guessed_at(offline, save, kind, cell, flags):
    said = offline.fails(1, "import", save(f"id;n\n1;\n2;{cell}\n"), "--key", "id", "--dry-run",
                         "--types", f"n:{kind}", *flags)
    assert f'line 3: in column "n", "{cell}" is not of type {kind}' in said


@pytest.mark.parametrize("content, flags, complaint", [
    (CSV, "", 'the columns are "id", "name", "zip", "note"'),
    (LINES, "", "no --key is given"),
    (CSV, "--key id --types zip:number", "the types are"),
    (CSV, "--key id --encoding klingon", "iconv -l"),
    (CSV, "--key id --encoding utf-8//IGNORE", "iconv -l"),
    (CSV, "--key id --separator ab", "one ASCII character"),
    (CSV, "--key id --records rows", "does not apply to CSV"),
    (LINES, "--key id --types zip:int", "does not apply to JSON"),
])
def test_a_wrong_flag_is_a_usage_error(offline, save, content, flags, complaint):
    assert complaint in offline.fails(2, "import", save(content), "--dry-run", *flags.split())


def test_a_path_that_is_no_file_is_a_usage_error(offline, tmp_path):
    assert "No such file" in offline.fails(2, "import", tmp_path / "absent", "--key", "id")
    assert "directory" in offline.fails(2, "import", tmp_path, "--key", "id")
