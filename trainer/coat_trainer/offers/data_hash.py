"""The content hash that identifies a policy's training data."""

import hashlib
import json

import numpy as np

from coat_store.text.values import value_key, yes_or_no
from coat_trainer.offers.offers import Offers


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
        "scale": None if offers.scale == 1 else np.array([offers.scale]),
    }
    columns = [(role, values, None) for role, values in roles.items() if values is not None]
    covariates = [
        (covariate.name, covariate.values, _canonical_labels(covariate.labels)) for covariate in offers.covariates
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
