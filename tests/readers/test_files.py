import pytest

from symqueue.derivations.core.errors import InputError, LimitError
from symqueue.readers import files


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_read_alike(tmp_path, encoding):
    path = tmp_path / "model.toml"
    path.write_bytes('title = "café"\r\nrate = 0.10\r\n'.encode(encoding))
    assert files.read_toml(path) == {"title": "café", "rate": "0.10"}


def test_windows_1252_is_read_with_a_warning(tmp_path):
    path = tmp_path / "model.toml"
    path.write_bytes('rate = 0.10\r\ntitle = "„groß“ café"\r\n'.encode("cp1252"))
    with pytest.warns(UserWarning, match="line 2 is not UTF-8.*Windows-1252.*groß"):
        assert files.read_toml(path) == {"title": "„groß“ café", "rate": "0.10"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("Очередь", "cp1251"),
        ("排队", "gbk"),
        ("대기열", "cp949"),
        ("λ", "cp1253"),
        ("待ち", "cp932"),
    ],
)
def test_another_code_page_is_never_read_in_silence(tmp_path, title, encoding):
    path = tmp_path / "model.toml"
    path.write_bytes(f'title = "{title}"'.encode(encoding))
    with pytest.raises((InputError, UserWarning), match="save it as UTF-8"):
        files.read_text(path)


def test_a_stray_byte_in_utf8_is_refused_at_its_line(tmp_path):
    path = tmp_path / "model.toml"
    path.write_bytes('title = "λ < μ"\n\n'.encode() + b"# caf\xe9\n")
    with pytest.raises(InputError, match="line 3 is not UTF-8"):
        files.read_text(path)


def test_what_is_not_text_is_refused(tmp_path):
    path = tmp_path / "picture"
    path.write_bytes(b"\x89PNG\0\0\0\x81" + bytes(range(256)))
    with pytest.raises(InputError, match="not text"):
        files.read_text(path)
    with pytest.raises(LimitError, match="limit of 10 bytes"):
        files.read_text(path, 10)
    with pytest.raises(InputError, match="cannot read"):
        files.read_text(tmp_path)


def test_only_earlier_output_is_replaced(tmp_path):
    ours, theirs = tmp_path / "ours.py", tmp_path / "theirs.py"
    theirs.write_text("precious")
    files.write_outputs({ours: f"# {files.SIGNATURE} 1"})
    files.write_outputs({ours: f"# {files.SIGNATURE} 2"})
    with pytest.raises(InputError, match="did not write"):
        files.write_outputs({ours: f"# {files.SIGNATURE} 3", theirs: "lost"})
    assert (ours.read_text()[-1], theirs.read_text()) == ("2", "precious")


def test_an_interrupted_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), files.replacing(tmp_path / "out.csv") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []
