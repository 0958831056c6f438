"""COAT: readable price rules for upsells, learned from offer logs."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coat.client import AsyncClient, Booking, Client, OutcomeReport, Quote, RefusedError
    from coat_store.errors import CoatError, InputError
    from coat_store.policy.policy import Policy
    from coat_trainer.action_tree.constraints import (
        Allowed,
        AlwaysTogether,
        Limit,
        Monotone,
        NeverTogether,
        Relation,
        Reserved,
    )
    from coat_trainer.action_tree.dataset import Range
    from coat_trainer.action_tree.estimator import ActionTree
    from coat_trainer.config.config import Config
    from coat_trainer.config.loader import load_config
    from coat_trainer.core.errors import InfeasibleError, OutOfTimeError
    from coat_trainer.demand.outcome_model import DemandModel
    from coat_trainer.later_log.fleet import evaluate
    from coat_trainer.later_log.results import Evaluation
    from coat_trainer.pilot.power import PilotPlan
    from coat_trainer.pilot.result import PilotResult
    from coat_trainer.pilot.study import pilot, plan
    from coat_trainer.rule_tables.batch_pricing import price
    from coat_trainer.runs.folder import Run, read_run
    from coat_trainer.training.fleet import train  # `coat.training` wraps it, and keeps its signature.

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
    "OutcomeReport",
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
    "ActionTree": "coat_trainer.action_tree.estimator",
    "Allowed": "coat_trainer.action_tree.constraints",
    "AlwaysTogether": "coat_trainer.action_tree.constraints",
    "AsyncClient": "coat.client",
    "Booking": "coat.client",
    "Client": "coat.client",
    "CoatError": "coat_store.errors",
    "Config": "coat_trainer.config.config",
    "DemandModel": "coat_trainer.demand.outcome_model",
    "Evaluation": "coat_trainer.later_log.results",
    "InfeasibleError": "coat_trainer.core.errors",
    "InputError": "coat_store.errors",
    "Limit": "coat_trainer.action_tree.constraints",
    "Monotone": "coat_trainer.action_tree.constraints",
    "NeverTogether": "coat_trainer.action_tree.constraints",
    "OutOfTimeError": "coat_trainer.core.errors",
    "OutcomeReport": "coat.client",
    "PilotPlan": "coat_trainer.pilot.power",
    "PilotResult": "coat_trainer.pilot.result",
    "Policy": "coat_store.policy.policy",
    "Quote": "coat.client",
    "Range": "coat_trainer.action_tree.dataset",
    "RefusedError": "coat.client",
    "Relation": "coat_trainer.action_tree.constraints",
    "Reserved": "coat_trainer.action_tree.constraints",
    "Run": "coat_trainer.runs.folder",
    "evaluate": "coat_trainer.later_log.fleet",
    "load_config": "coat_trainer.config.loader",
    "pilot": "coat_trainer.pilot.study",
    "plan": "coat_trainer.pilot.study",
    "price": "coat_trainer.rule_tables.batch_pricing",
    "read_run": "coat_trainer.runs.folder",
    "train": "coat.training",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'coat' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
