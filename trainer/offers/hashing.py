"""The hash by which a policy names the data that it learned from."""

import hashlib
import json

import numpy as np

from policy_store.values import value_key, yes_or_no
from trainer.offers.offers import Offers


def data_hash(offers: Offers) -> str:
    """SHA-256 of the market's clean values: no file format, spelling, library version or other market changes it."""
    roles = {
        "markup": offers.markup,
        "accepted": offers.accepted,
        "day": offers.day,
        "group": offers.group,
        "propensity": offers.propensity,
    }
    columns = [(role, values, None) for role, values in roles.items() if values is not None]
    covariates = [(covariate.name, covariate.values, _meanings(covariate.labels)) for covariate in offers.covariates]
    digest = hashlib.sha256()
    for name, values, meanings in [*columns, *covariates]:
        digest.update(json.dumps([name, len(values), meanings]).encode())
        # NaN and zero each have several bit patterns.
        digest.update(np.where(np.isnan(values), np.inf, values + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def _meanings(labels: tuple[str, ...] | None) -> list[str | bool] | None:
    if labels is None:
        return None
    return [value_key(label) if (answer := yes_or_no(label)) is None else answer for label in labels]
