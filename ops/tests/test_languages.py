"""Real data through a real cluster: the ISO 639-3 languages of Debian's iso-codes package."""

import json
import shutil
from pathlib import Path

from cluster import BINARY
from ops.tests.command_line import CommandLine, background, dev_port

SOURCE = Path("/usr/share/iso-codes/json/iso_639-3.json")


def test_every_node_has_the_imported_languages_then_and_the_changed_ones_now(tmp_path):
    languages = json.loads(SOURCE.read_text())["639-3"]
    assert len(languages) >= 7910
    path = tmp_path / "languages.jsonl"
    path.write_text("".join(json.dumps(each, ensure_ascii=False) + "\n" for each in languages))
    original = {f"lang/{each['alpha_3']}": each for each in languages}
    latest = dict(original)

    with background(BINARY, "dev", "--dir", tmp_path / "data", "--port", dev_port(), "-o", "json",
                    stderr=None) as dev:
        announced = json.loads(dev.read_until("\n"))
        tidemark = CommandLine(announced["endpoints"])
        imported = tidemark.json("import", path, "--key", "alpha_3", "--prefix", "lang/")
        assert (imported["records"], imported["duplicates"]) == (len(languages), 0)

        for key in ["lang/aaa", "lang/deu", "lang/nob", "lang/zzj"]:
            latest[key] = {**original[key], "name": "Geändert"}
            tidemark("put", key, "--json", json.dumps(latest[key]))
        for key in ["lang/aab", "lang/lat", "lang/zza"]:
            del latest[key]
            tidemark("delete", key)

        assert len(announced["nodes"]) == 3
        for node in announced["nodes"]:
            one = CommandLine(node["client"])
            for view, expected in [(["--at", imported["commit"]], original), ([], latest)]:
                assert {row["key"]: row["value"] for row in one.rows("scan", *view)} == expected
                assert json.loads(one("get", "lang/deu", *view)) == expected["lang/deu"]
            assert "absent" in one.fails(1, "get", "lang/lat")
        assert dev.stop() == 0
    shutil.rmtree(tmp_path / "data")
