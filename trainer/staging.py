"""Writing a file so that it appears whole or not at all."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from policy_store.errors import InputError


def output_suffix(out: Path, suffixes: Collection[str]) -> str:
    """Which of the kinds of file `out` is to be. Refuses any other, and a folder that is not there."""
    if out.suffix.lower() not in suffixes or out.is_dir():
        *others, last = suffixes
        raise InputError(
            f"{out} is not a {', '.join(others)} or {last} file. Give --out a name that ends in one of them."
        )
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} to hold {out.name}. Create it, or change --out.")
    return out.suffix.lower()


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A file to write, which replaces `out` if the block ends well. Its folder is free for scratch files."""
    try:
        # Beside the destination, so that the finished file arrives by one rename.
        with TemporaryDirectory(dir=out.parent, prefix=".coat-") as scratch:
            yield (draft := Path(scratch, out.name))
            draft.replace(out)
    except OSError as error:
        raise InputError(
            f"{out} cannot be written ({error.strerror or error}). Close it, or write elsewhere."
        ) from error


def write_whole(out: Path, text: str) -> Path:
    with staged(out) as draft:
        draft.write_text(text, encoding="utf-8")
    return out
