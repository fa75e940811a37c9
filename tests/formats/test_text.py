import pytest

from tests.formats.samples import write
from uod_ray.errors import InputError
from uod_ray.formats.table import parse_number
from uod_ray.formats.text import read_text


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, newline):
    text = "# Größe in €\nseed = 1\n"
    assert read_text(write(tmp_path / "a.toml", text.replace("\n", newline).encode(encoding))) == text


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("image\r\n\rcafé".encode("cp1252"), 3),
        ("猫\n".encode("utf-8-sig") + "黑狗".encode("gbk"), 2),
        ("a\nb".encode("utf-16")[:-1], 2),
        ("a\nb".encode("utf-16-le"), 1),
        ("a\nb".encode("utf-32"), 1),
        (bytes(64), 1),
    ],
)
def test_no_other_encoding_is_guessed(tmp_path, content, line):
    with pytest.raises(InputError, match=f"a.txt, line {line}: .*text.*: save it as UTF-8"):
        read_text(write(tmp_path / "a.txt", content))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        read_text(tmp_path / "gone")
    with pytest.raises(InputError, match="is not a file"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    "text", ["1234.5", "1234,5", "1,234.5", "1.234,5", "1\xa0234,5", "1'234.5", "1,2345E3"]
)
def test_numbers_are_read_in_every_locale(text):
    assert parse_number(text) == 1234.5


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1,2,3", "12 px", "1 2"])
def test_what_is_not_a_finite_number_is_none(text):
    assert parse_number(text) is None
