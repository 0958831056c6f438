"""Loads a `Config` from TOML, with errors that name the place and the cure."""

import logging
import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from coat_store.errors import InputError
from coat_trainer.config.config import Config
from coat_trainer.core.encoding import detect_encoding
from coat_trainer.core.section import first_problem

log = logging.getLogger(__name__)

MAX_BYTES = 2 * 2**20
MAX_DEPTH = 16
"""Of nested brackets, on which `tomllib` recurses, and of a dotted key, whose length it squares in memory."""

# Comments and strings come first, so that no sign inside them counts. One may be left open.
_TOKEN = re.compile(
    r"#[^\n]*"
    r'|"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*'?"
    r"|(?P<open>[\[{])|(?P<close>[\]}])|(?P<dot>\.)|(?P<end>[,=\n])",
    re.DOTALL,
)
_TOML_CURES = {
    r"[\u2018-\u201e]": 'Replace the curly quotes with straight ones (").',
    r"[\u00a0\u202f]": "Replace the no-break spaces with ordinary ones.",
    r"[\u2013\u2212]": "Replace the long dash with a minus sign (-).",
    r"\\": "Put text that holds a backslash in single quotes.",
}


def load_config(path: str | Path) -> Config:
    """Read and validate a TOML config.

    Args:
        path: The file. Unless it is Unicode, its code page is its own `file.encoding`, or else is guessed.

    Returns:
        The config, with defaults filled in.

    Raises:
        InputError: The file cannot be read, is not TOML, or has an invalid setting.
    """
    try:
        with Path(path).open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_BYTES // 2**20} MiB. Give the path of a TOML config.")
        encoding = detect_encoding(raw) or "utf-8"
        if not encoding.startswith(("ascii", "utf")):
            encoding = _parse_bytes(raw, encoding, path).file.encoding or encoding
            log.warning("%s is not UTF-8. It was read as %s; if that is wrong, save it as UTF-8.", path, encoding)
        return _parse_bytes(raw, encoding, path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a TOML config.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save the config as UTF-8.") from error


def _parse_bytes(raw: bytes, encoding: str, path: str | Path) -> Config:
    return parse_config(re.sub(r"\r+\n?", "\n", raw.decode(encoding).removeprefix("\N{BYTE ORDER MARK}")), str(path))


def parse_config(text: str, name: str) -> Config:
    """Parse and validate TOML text. `name` stands for its source in errors."""
    _check_depth(text, name)
    try:
        return Config.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not valid TOML: {error}. {_toml_cure(text, error)}") from error
    except ValidationError as error:
        raise InputError(f"{name}: {first_problem(error)}") from error
    except (ValueError, OverflowError) as error:  # Python refuses a whole number of thousands of digits.
        raise InputError(f"{name} holds a number that is too long. Correct it.") from error


def _check_depth(text: str, name: str) -> None:
    """Raise `InputError` at the first line that nests deeper than `MAX_DEPTH`."""
    brackets, parts = 0, 1
    for token in _TOKEN.finditer(text):
        if kind := token.lastgroup:
            brackets += (kind == "open") - (kind == "close")
            parts = parts + 1 if kind == "dot" else 1
        if max(brackets, parts) > MAX_DEPTH:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(
                f"{name}, line {line}: {'a dotted key is' if parts > 1 else 'brackets are'} nested deeper than the "
                f"limit of {MAX_DEPTH}. No setting needs that; remove it."
            )


def _toml_cure(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Advice for a syntax error, chosen by the characters on its line: word processors substitute many."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text
    return next((cure for marks, cure in _TOML_CURES.items() if re.search(marks, line)), "Correct it there.")
