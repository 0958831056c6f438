"""Atomic file writes: the destination gets the whole new content or stays as it was."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from coat_store.errors import InputError


def output_suffix(out: Path, suffixes: Collection[str]) -> str:
    """Return the lower-case suffix of `out`, checking that it is one of `suffixes` and that its folder exists."""
    if out.suffix.lower() not in suffixes or out.is_dir():
        *others, last = suffixes
        raise InputError(
            f"{out} is not a {', '.join(others)} or {last} file. Give --out a name that ends in one of them."
        )
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} to hold {out.name}. Create it, or change --out.")
    return out.suffix.lower()


def check_not_an_input(out: Path, inputs: Iterable[Path]) -> None:
    """Raise `InputError` if `out` is one of the command's inputs, under whatever name."""
    if out.exists() and any(each.exists() and out.samefile(each) for each in inputs):
        raise InputError(f"{out} is an input of this command, and would be replaced. Give --out another name.")


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """Yield a temporary path that atomically replaces `out` if the block succeeds.

    The path is in a temporary folder of its own, which the caller may use for scratch files.
    """
    try:
        # A rename is atomic only within one file system, so write beside the destination.
        with TemporaryDirectory(dir=out.parent, prefix=".coat-") as scratch:
            yield (temporary := Path(scratch, out.name))
            temporary.replace(out)
    except OSError as error:
        raise InputError(
            f"{out} cannot be written ({error.strerror or error}). Close it, or write elsewhere."
        ) from error


def write_atomically(out: Path, text: str) -> Path:
    """Write `text` to `out` atomically as UTF-8, and return `out`."""
    with staged(out) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return out
