"""Nothing in a folder or an archive is passed over, or counted twice, in silence."""

import bz2
import gzip
import io
import lzma
import tarfile
from datetime import datetime
from zipfile import ZIP_DEFLATED, ZipFile

import polars as pl
import pytest
from xopen import xopen

from coat_store.errors import InputError
from coat_trainer.files.reader import read_batches
from coat_trainer.files.source import TableSource


def week(number, rows=20):
    return pl.DataFrame(
        {"offer": 100 * number + row, "fare": row / 2, "sold": row % 3 == 0, "at": datetime(2026, 1, number, row % 24)}  # noqa: DTZ001
        for row in range(rows)
    )


def saved(table, kind="csv"):
    out = io.BytesIO()
    getattr(table, f"write_{kind}")(out)
    return out.getvalue()


def zipped(members):
    out = io.BytesIO()
    with ZipFile(out, "w", ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def zstd(content):
    out = io.BytesIO()
    with xopen(out, "wb", format="zst", threads=0) as stream:
        stream.write(content)
    return out.getvalue()


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def read(source):
    """The offers, and the notes."""
    batches = list(read_batches(source))
    offers = sorted(int(offer) for batch in batches for offer in batch.text("offer"))
    return offers, " ".join(note for batch in batches for note in batch.notes)


def offers(*weeks):
    return [100 * number + row for number in weeks for row in range(20)]


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": zstd,
    "zip": lambda content: zipped({"data": content}),
}


@pytest.mark.parametrize("kind", ["csv", "ndjson", "parquet", "excel"])
@pytest.mark.parametrize("suffix", PACKERS)
def test_each_format_is_read_in_each_compression(tmp_path, suffix, kind):
    fill(tmp_path, {"w1.csv": saved(week(1)), f"w2.{suffix.upper()}": PACKERS[suffix](saved(week(2), kind))})
    assert read(tmp_path) == (offers(1, 2), "")


def test_the_content_says_how_a_file_is_compressed(tmp_path):
    fill(tmp_path, {"w1.csv.gz": saved(week(1)), "w2.csv": bz2.compress(saved(week(2)))})
    assert read(tmp_path) == (offers(1, 2), "")


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    fill(tmp_path, {f"w1.csv.{suffix}": PACKERS[suffix](saved(week(1)))[:-12]})
    with pytest.raises(InputError, match=r"w1.csv.\w+ is (damaged|not a readable)"):
        read(tmp_path)


@pytest.mark.parametrize("suffix", ["zst", "zip"])
def test_a_bomb_of_empty_lines_is_refused(tmp_path, suffix):
    fill(tmp_path, {"log": PACKERS[suffix](saved(week(1)) + b"\n" * 2**24)})
    with pytest.raises(InputError, match="blank lines exceed filled ones"):
        read(tmp_path / "log")


def test_an_archive_is_read_as_a_folder(tmp_path):
    members = {"a/w1.csv": saved(week(1)), "w2.csv.gz": gzip.compress(saved(week(2))), "w1 (1).csv": saved(week(1))}
    fill(tmp_path, {"all.zip": zipped(members | {"README.md": "Weeks", "__MACOSX/a/._w1.csv": "\0\0"})})
    found, notes = read(tmp_path / "all.zip")
    assert found == offers(1, 2)
    assert "all.zip/README.md" in notes
    assert "MACOSX" not in notes


def test_what_is_left_out_is_named(tmp_path):
    others = {"w2.dat": saved(week(2)), "_old/w3.csv": saved(week(3)), ".w4.csv": saved(week(4)), "_SUCCESS": b""}
    found, notes = read(fill(tmp_path, {"deep/w1.csv": saved(week(1))} | others))
    assert found == offers(1)
    assert [name for name in ("w2.dat", "_old", ".w4.csv", "_SUCCESS") if name not in notes] == ["_SUCCESS"]


def test_a_folder_that_a_pattern_matches_is_named(tmp_path):
    found, notes = read(fill(tmp_path, {"w1.csv": saved(week(1)), "w2/a.csv": saved(week(2))}) / "w*")
    assert found == offers(1)
    assert f"{tmp_path}/w2." in notes


@pytest.mark.parametrize("name", ["w2.xls", "w2.7z", "w2.tar.gz"])
def test_a_table_that_cannot_be_read_refuses_its_folder(tmp_path, name):
    fill(tmp_path, {"w1.csv": saved(week(1))})
    with tarfile.open(tmp_path / name, "w:gz") as archive:
        archive.add(tmp_path / "w1.csv", "w2.csv")
    with pytest.raises(InputError, match=f"{name} is .* Unpack it"):
        read(tmp_path)


def test_links_are_followed_once(tmp_path):
    logs = fill(tmp_path, {"logs/2026/w1.csv": saved(week(1)), "elsewhere/w2.csv": saved(week(2))}) / "logs"
    for name, target in {"latest": "2026", "more": "../elsewhere", "up": "..", "a.csv": "2026/w1.csv"}.items():
        (logs / name).symlink_to(target)
    found, notes = read(logs)
    assert found == offers(1, 2)
    assert all(f"logs/{name}" in notes for name in ("latest", "up", "a.csv"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("w1.csv.gz", gzip.compress(saved(week(1)), mtime=0)),
        ("w1 (1).csv", saved(week(1).reverse())),
        ("backup/january.parquet", saved(week(1).select(reversed(week(1).columns)), "parquet")),
        ("x.xlsx", saved(week(1), "excel")),
        ("x.jsonl", saved(week(1), "ndjson")),
        ("x.csv", week(1).write_csv(separator=";", decimal_comma=True).encode("utf-16")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_copy_counts_once(tmp_path, name, content):
    found, notes = read(fill(tmp_path, {"w1.csv": saved(week(1)), "w2.csv": saved(week(2)), name: content}))
    assert found == offers(1, 2)
    assert "which has the same rows as" in notes


def test_a_longer_version_of_a_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="begin with the same 20 rows and then differ"):
        read(fill(tmp_path, {"monday.csv": saved(week(1)), "tuesday.csv": saved(week(1, 30))}))


def test_different_files_named_like_copies_are_both_read(tmp_path):
    found, notes = read(fill(tmp_path, {"export.csv": saved(week(1)), "export (1).csv": saved(week(2))}))
    assert found == offers(1, 2)
    assert "Both were read" in notes


def test_files_that_begin_alike_by_chance_are_both_read(tmp_path):
    files = {"a.csv": b"offer\n" + b"1\n" * 50 + b"2\n", "b.csv": b"offer\n" + b"1\n" * 60, "c.csv": b"offer\n3\n"}
    assert read(fill(tmp_path, files | {"d.csv": b"offer\n3\n"}))[0] == [1] * 110 + [2, 3, 3]


def test_comparing_files_does_not_report_a_malformed_line_again(tmp_path):
    reported = []
    fill(tmp_path, {"w1.csv": saved(week(1)) + b"1,2\n", "w1.txt": saved(week(2))})
    read(TableSource(tmp_path, on_malformed_line=reported.append))
    assert len(reported) == 1
