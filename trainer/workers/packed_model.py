"""A user's demand model on its way to another process."""

import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from policy_store.errors import InputError

if TYPE_CHECKING:
    from trainer.demand.own_model import DemandModel

_CURE = "Define its class at the top of a module that can be imported, or pass workers=1."


@dataclass(frozen=True)
class PackedModel:
    """Pickled apart from its job: a worker that fails to load a job dies without saying why."""

    pickled: bytes

    @classmethod
    def of(cls, model: "DemandModel") -> Self:
        try:
            return cls(pickle.dumps(model))
        except Exception as error:
            raise InputError(f"demand_model cannot be pickled for the workers ({error}). {_CURE}") from error

    def unpack(self) -> "DemandModel":
        try:
            model: DemandModel = pickle.loads(self.pickled)
        except Exception as error:
            raise InputError(f"A worker cannot load the pickled demand_model ({error}). {_CURE}") from error
        return model
