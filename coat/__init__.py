"""COAT: readable price rules for upsells, learned from offer logs."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coat.client import AsyncClient as AsyncClient
    from coat.client import Booking as Booking
    from coat.client import Client as Client
    from coat.client import OutcomeReport as OutcomeReport
    from coat.client import Quote as Quote
    from coat.client import RefusedError as RefusedError
    from coat_store.errors import CoatError as CoatError
    from coat_store.errors import InputError as InputError
    from coat_store.policy.policy import Policy as Policy
    from coat_trainer.action_tree.constraints import Allowed as Allowed
    from coat_trainer.action_tree.constraints import AlwaysTogether as AlwaysTogether
    from coat_trainer.action_tree.constraints import Limit as Limit
    from coat_trainer.action_tree.constraints import Monotone as Monotone
    from coat_trainer.action_tree.constraints import NeverTogether as NeverTogether
    from coat_trainer.action_tree.constraints import Relation as Relation
    from coat_trainer.action_tree.constraints import Reserved as Reserved
    from coat_trainer.action_tree.dataset import Range as Range
    from coat_trainer.action_tree.estimator import ActionTree as ActionTree
    from coat_trainer.config.config import Config as Config
    from coat_trainer.config.loader import load_config as load_config
    from coat_trainer.core.errors import InfeasibleError as InfeasibleError
    from coat_trainer.core.errors import OutOfTimeError as OutOfTimeError
    from coat_trainer.demand.outcome_model import DemandModel as DemandModel
    from coat_trainer.later_log.fleet import evaluate as evaluate
    from coat_trainer.later_log.results import Evaluation as Evaluation
    from coat_trainer.pilot.power import PilotPlan as PilotPlan
    from coat_trainer.pilot.result import PilotResult as PilotResult
    from coat_trainer.pilot.study import pilot as pilot
    from coat_trainer.pilot.study import plan as plan
    from coat_trainer.rule_tables.batch_pricing import price as price
    from coat_trainer.runs.folder import Run as Run
    from coat_trainer.runs.folder import read_run as read_run
    from coat_trainer.training.fleet import train as train  # `coat.training` wraps it, and keeps its signature.

__version__ = version("coat-pricing")

# Each name loads on first use, so that neither `coat --help` nor the service pays for the trainer.
_PUBLIC_NAMES = {
    "coat.client": ["AsyncClient", "Booking", "Client", "OutcomeReport", "Quote", "RefusedError"],
    "coat.training": ["train"],
    "coat_store.errors": ["CoatError", "InputError"],
    "coat_store.policy.policy": ["Policy"],
    "coat_trainer.action_tree.constraints": [
        "Allowed",
        "AlwaysTogether",
        "Limit",
        "Monotone",
        "NeverTogether",
        "Relation",
        "Reserved",
    ],
    "coat_trainer.action_tree.dataset": ["Range"],
    "coat_trainer.action_tree.estimator": ["ActionTree"],
    "coat_trainer.config.config": ["Config"],
    "coat_trainer.config.loader": ["load_config"],
    "coat_trainer.core.errors": ["InfeasibleError", "OutOfTimeError"],
    "coat_trainer.demand.outcome_model": ["DemandModel"],
    "coat_trainer.later_log.fleet": ["evaluate"],
    "coat_trainer.later_log.results": ["Evaluation"],
    "coat_trainer.pilot.power": ["PilotPlan"],
    "coat_trainer.pilot.result": ["PilotResult"],
    "coat_trainer.pilot.study": ["pilot", "plan"],
    "coat_trainer.rule_tables.batch_pricing": ["price"],
    "coat_trainer.runs.folder": ["Run", "read_run"],
}
_MODULES = {name: module for module, names in _PUBLIC_NAMES.items() for name in names}
if not TYPE_CHECKING:  # A type checker cannot read a computed list, and goes by the imports above.
    __all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'coat' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted(_MODULES)
