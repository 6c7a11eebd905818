import pytest

from mfbo_cli.errors import InputError
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.text import MAX_BYTES, read_text

TEXT = "name: Höhe\nunit: °C\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_a_mark(tmp_path, encoding, mark, caplog):
    (tmp_path / "f").write_bytes((mark + TEXT.replace("\n", "\r\n")).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT
    assert not caplog.records


def test_a_guessed_code_page_is_announced_and_can_be_overruled(tmp_path, caplog):
    (tmp_path / "f").write_bytes(TEXT.encode("cp1252"))
    assert read_text(tmp_path / "f") == TEXT
    assert "cp1252" in caplog.text
    assert read_text(tmp_path / "f", "cp1251") == TEXT.replace("ö", "ц")


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "f").write_bytes(TEXT.encode() + b"\xe9")
    assert read_text(tmp_path / "f") == TEXT + "\ufffd"


def test_what_is_not_a_text_file_is_refused_with_the_cause(tmp_path):
    (tmp_path / "image").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    causes = {
        "image": "not a text file",
        "huge": "limit of 256 MB",
        "none": "no file",
        ".": "folder",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    ("key", "value"),
    [("encoding", "klingon"), ("encoding", "base64"), ("delimiter", "::"), ("decimal", "dot")],
)
def test_a_bad_format_names_its_key(key, value):
    with pytest.raises(InputError, match=f"table.{key}"):
        TableFormat(**{key: value})
