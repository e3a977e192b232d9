import pytest

from benchtools import InputError
from benchtools.files.toml import read_toml

TOML = '# Prüfplatz\r\nversion = 1\r\nstart = "-30 dBm"\r\n'


@pytest.mark.parametrize(
    "content",
    [
        *(TOML.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        TOML.replace('"-30 dBm"', "“-30 dBm”").encode(),
        TOML.replace("1", '"1"').encode(),
    ],
    ids=["bom", "utf-16", "ansi", "curly quotes", "quoted version"],
)
def test_toml_reads_however_notepad_saved_it(tmp_path, content):
    (tmp_path / "a.toml").write_bytes(content)
    assert read_toml(tmp_path / "a.toml") == {"version": 1, "start": "-30 dBm"}


@pytest.mark.parametrize(("content", "advice"), [("loss = 6 dB", "needs quotes"), ("version = 2", "upgrade")])
def test_bad_toml_is_refused_with_the_way_out(tmp_path, content, advice):
    (tmp_path / "a.toml").write_text(content)
    with pytest.raises(InputError, match=advice):
        read_toml(tmp_path / "a.toml")
