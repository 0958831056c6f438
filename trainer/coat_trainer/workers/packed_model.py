"""Checks a user's demand model, and pickles it for transfer to a worker process."""

import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from coat_store.errors import InputError

if TYPE_CHECKING:
    from coat_trainer.demand.outcome_model import DemandModel

_ADVICE = "Define its class at the top of a module that can be imported, or pass workers=1."


def require_classifier(model: "DemandModel | None") -> None:
    """Raise InputError if the user gave a model that is not a classifier."""
    if model is not None and not (hasattr(model, "fit") and hasattr(model, "predict_proba")):
        raise InputError("demand_model must have fit and predict_proba. Give a classifier in scikit-learn's style.")


@dataclass(frozen=True)
class PackedModel:
    """A demand model, pickled separately from the job that carries it.

    A worker that cannot unpickle a job dies without a message. Unpickling the model inside the job gives a clear error.
    """

    pickled: bytes

    @classmethod
    def of(cls, model: "DemandModel") -> Self:
        try:
            return cls(pickle.dumps(model))
        except Exception as error:
            raise InputError(f"demand_model cannot be pickled for the workers ({error}). {_ADVICE}") from error

    def unpack(self) -> "DemandModel":
        try:
            model: DemandModel = pickle.loads(self.pickled)
        except Exception as error:
            raise InputError(f"A worker cannot load the pickled demand_model ({error}). {_ADVICE}") from error
        return model
