"""What made a policy: the release, its code and libraries, and the config."""

import hashlib
import json
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import policy_store
from policy_store.evidence import Provenance
from trainer.config.config import Config

_NUMERICAL_LIBRARIES = ("highspy", "numba", "numpy", "polars", "scikit-learn", "scipy", "xgboost", "xgboost-cpu")


def provenance(config: Config, data_hash: str | None = None) -> Provenance:
    settings = config.model_dump(mode="json", exclude={"markets"})
    return Provenance(software=software(), data_hash=data_hash, config=settings)


@cache
def software() -> str:
    return f"coat {version('coat-pricing')}"


@cache
def build() -> str:
    """A hash of the training code and its libraries' versions: either can change while COAT's version does not."""
    digest = hashlib.sha256(json.dumps([_installed(library) for library in _NUMERICAL_LIBRARIES]).encode())
    for package in (Path(__file__).parents[1], Path(policy_store.__file__).parent):
        for file in sorted(package.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _installed(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None
