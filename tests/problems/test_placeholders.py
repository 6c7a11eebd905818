import pytest

from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.processes.placeholders import BRACES, Template, TemplateFile

VALUES = {"w": 0.1 + 0.2, "n": 4, "fast": True, "wall t": 2.0, "Höhe": 1.5}


def fill(text, markers=BRACES):
    return Template.parse(text, VALUES, "deck", markers).fill(VALUES)


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{w}", "0.30000000000000004"),
        ("{w:10.4f}{n:5d}{w:<9.2E}|", "    0.3000    43.00E-01 |"),
        ("{wall t}, {Höhe}, { n }", "2.0, 1.5, 4"),
        (
            '{"mesh": {"n": {n}}, "fast":{fast}, "e": {}}',
            '{"mesh": {"n": 4}, "fast":true, "e": {}}',
        ),
        ("Point(1) = {{n}, 0, {n}};", "Point(1) = {4, 0, 4};"),
        ("{{n}} {{other}}", "{n} {other}"),
        ("n={n}; echo ${n} ${HOME}", "n=4; echo ${n} ${HOME}"),
        ("{ print } {a: 1} {color:red} \\d{3}", "{ print } {a: 1} {color:red} \\d{3}"),
    ],
)
def test_placeholders_are_filled_and_other_braces_are_left(text, filled):
    assert fill(text) == filled


def test_other_markers_free_all_braces():
    assert fill("f'{x}' {<<n>>} <<w:.1f>>", ("<<", ">>")) == "f'{x}' {4} 0.3"
    assert fill("@n@@n@ {x}", ("@", "@")) == "44 {x}"


def test_an_unknown_placeholder_is_named_with_its_line():
    with pytest.raises(InputError, match=r"deck, line 3: \{fsat\}.*Did you mean 'fast'"):
        fill("{n}\n\n{fsat}")


@pytest.mark.parametrize(("text", "reason"), [("{w:5.4f}", "wider"), ("{w:d}", "does not suit")])
def test_a_value_never_spills_from_its_field(text, reason):
    with pytest.raises(EvaluationError, match=reason):
        fill(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp932"])
def test_a_file_keeps_its_encoding_and_line_ends(tmp_path, encoding):
    (tmp_path / "deck").write_bytes("** 20°\r\n{n}\r\n".encode(encoding))
    template = TemplateFile.read(tmp_path / "deck", ["n"], BRACES)
    assert template.fill(VALUES) == "** 20°\r\n4\r\n".encode(encoding)


@pytest.mark.parametrize(
    ("data", "reason"),
    [(b"", "empty"), (b"\x7fELF\0\0\0\x01", "not a text file"), (b"{H\xf6he}", "UTF-8")],
)
def test_a_file_that_cannot_be_filled_is_refused(tmp_path, data, reason):
    (tmp_path / "deck").write_bytes(data)
    with pytest.raises(InputError, match=reason):
        TemplateFile.read(tmp_path / "deck", VALUES, BRACES)
