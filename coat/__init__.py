"""COAT: readable price rules for upsells, learned from offer logs."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coat.client import AsyncClient, Booking, Client, Quote, RefusedError
    from coat.training import train
    from policy_store.errors import CoatError, InputError
    from policy_store.pilot import PilotResult
    from policy_store.policy import Policy
    from trainer.action_tree.constraints import (
        Allowed,
        AlwaysTogether,
        Limit,
        Monotone,
        NeverTogether,
        Relation,
        Reserved,
    )
    from trainer.action_tree.dataset import Range
    from trainer.action_tree.estimator import ActionTree
    from trainer.config.config import Config
    from trainer.config.loading import load_config
    from trainer.demand.own_model import DemandModel
    from trainer.errors import InfeasibleError, OutOfTimeError
    from trainer.evaluating import evaluate
    from trainer.evaluation.results import Evaluation
    from trainer.pilot.planning import PilotPlan
    from trainer.pilot.study import pilot, plan
    from trainer.pricing import price
    from trainer.runs.folder import read_run
    from trainer.runs.run import Run

__all__ = [
    "ActionTree",
    "Allowed",
    "AlwaysTogether",
    "AsyncClient",
    "Booking",
    "Client",
    "CoatError",
    "Config",
    "DemandModel",
    "Evaluation",
    "InfeasibleError",
    "InputError",
    "Limit",
    "Monotone",
    "NeverTogether",
    "OutOfTimeError",
    "PilotPlan",
    "PilotResult",
    "Policy",
    "Quote",
    "Range",
    "RefusedError",
    "Relation",
    "Reserved",
    "Run",
    "evaluate",
    "load_config",
    "pilot",
    "plan",
    "price",
    "read_run",
    "train",
]
__version__ = version("coat-pricing")

# Each name loads on first use, so that neither `coat --help` nor the service pays for the trainer.
_MODULES = {
    "ActionTree": "trainer.action_tree.estimator",
    "Allowed": "trainer.action_tree.constraints",
    "AlwaysTogether": "trainer.action_tree.constraints",
    "AsyncClient": "coat.client",
    "Booking": "coat.client",
    "Client": "coat.client",
    "CoatError": "policy_store.errors",
    "Config": "trainer.config.config",
    "DemandModel": "trainer.demand.own_model",
    "Evaluation": "trainer.evaluation.results",
    "InfeasibleError": "trainer.errors",
    "InputError": "policy_store.errors",
    "Limit": "trainer.action_tree.constraints",
    "Monotone": "trainer.action_tree.constraints",
    "NeverTogether": "trainer.action_tree.constraints",
    "OutOfTimeError": "trainer.errors",
    "PilotPlan": "trainer.pilot.planning",
    "PilotResult": "policy_store.pilot",
    "Policy": "policy_store.policy",
    "Quote": "coat.client",
    "Range": "trainer.action_tree.dataset",
    "RefusedError": "coat.client",
    "Relation": "trainer.action_tree.constraints",
    "Reserved": "trainer.action_tree.constraints",
    "Run": "trainer.runs.run",
    "evaluate": "trainer.evaluating",
    "load_config": "trainer.config.loading",
    "pilot": "trainer.pilot.study",
    "plan": "trainer.pilot.study",
    "price": "trainer.pricing",
    "read_run": "trainer.runs.folder",
    "train": "coat.training",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'coat' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
