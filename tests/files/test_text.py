import pytest

from gmgm.errors import InputError
from gmgm.files.text import decode, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    text = 'name = "山形盆地断層帯"\nyears = 50\n'
    (tmp_path / "job.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "job.toml") == text


@pytest.mark.parametrize("text", ["L\u2019Aquila", "Düzce", "Estação", "cm/s²", "45°N", "Pérez"])
def test_western_text_is_not_taken_for_japanese(text):
    assert decode(text.encode("cp1252")) == text


def test_a_guessed_code_page_or_a_stray_byte_warns():
    with pytest.warns(UserWarning, match="a.csv is not clean UTF-8"):
        assert decode("Измит,7.6".encode("cp1251"), "a.csv").endswith(",7.6")
    with pytest.warns(UserWarning, match="garbled"):
        assert decode("山形盆地".encode() + b"\xff", "a.csv").startswith("山形盆地")


def test_missing_and_binary_files_are_named(tmp_path):
    with pytest.raises(InputError, match=r"job\.toml cannot be read"):
        read_text(tmp_path / "job.toml")
    (tmp_path / "job.toml").write_bytes(b"\x89HDF\r\n\0\0\0\0")
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "job.toml")
