"""Provenance of a policy: the release, code, libraries, config and data that produced it."""

import hashlib
import json
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np

import coat_store
from coat_store.policy.evidence import Provenance
from coat_store.text.values import value_key, yes_or_no
from coat_trainer.config.config import Config
from coat_trainer.offers.offers import Offers

_NUMERICAL_LIBRARIES = ("highspy", "numba", "numpy", "polars", "scikit-learn", "scipy", "xgboost", "xgboost-cpu")


def provenance(config: Config, data_hash: str | None = None) -> Provenance:
    """Return the provenance of a policy made with `config`, leaving out the per-market overrides.

    `[report]` is left out too: it decides nothing, and a log that is read by this config need not have its columns.
    """
    settings = config.model_dump(mode="json", exclude={"markets", "report"})
    return Provenance(software=software(), data_hash=data_hash, config=settings)


@cache
def software() -> str:
    """Return COAT's name and version, such as `coat 0.1.0`."""
    return f"coat {version('coat-pricing')}"


@cache
def code_hash() -> str:
    """Return a hash of the training code and of the numerical libraries' versions.

    Either can change while COAT's version does not, and a checkpoint must not be reused across such a change.
    """
    digest = hashlib.sha256(json.dumps([_installed(library) for library in _NUMERICAL_LIBRARIES]).encode())
    for package in (Path(__file__).parents[1], Path(coat_store.__file__).parent):
        for file in sorted(package.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _installed(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None


def data_hash(offers: Offers) -> str:
    """Return the SHA-256 of one market's parsed values, in hexadecimal.

    It does not depend on the file format, the spelling of values, library versions or the log's other markets.
    """
    roles = {
        "markup": offers.markup,
        "accepted": offers.accepted,
        "day": offers.day,
        "group": offers.group,
        "propensity": offers.propensity,
        "quantity": offers.quantity,
        "lost": offers.page.lost if offers.page else None,
        "scale": None if offers.scale == 1 else np.array([offers.scale]),
    }
    columns = [(role, values, None) for role, values in roles.items() if values is not None]
    covariates = [
        (covariate.name, covariate.values, _canonical_labels(covariate.labels))
        for covariate in (*offers.covariates, *(offers.page.beside if offers.page else ()))
    ]
    digest = hashlib.sha256()
    for name, values, labels in [*columns, *covariates]:
        digest.update(json.dumps([name, len(values), labels]).encode())
        # Canonicalise NaN and zero, which each have several bit patterns.
        digest.update(np.where(np.isnan(values), np.inf, values + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def _canonical_labels(labels: tuple[str, ...] | None) -> list[str | bool] | None:
    """Return a form of each label that does not depend on its spelling: a boolean, or else its value key."""
    if labels is None:
        return None
    return [value_key(label) if (boolean := yes_or_no(label)) is None else boolean for label in labels]
