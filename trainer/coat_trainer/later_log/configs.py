"""The configs that policies record, put together again so that they read a later log."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from coat_store.errors import InputError
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_trainer.config.config import Config
from coat_trainer.config.market import recorded_config

_OF_THE_LOG = ("columns", "file", "currency")


def recorded_configs(policies: Mapping[str, Mapping[str, Policy]]) -> dict[str, Config]:
    """By market key, the config that its products' policies record, if they do. They must agree on the log's layout."""
    configs = {}
    for market in dict.fromkeys(market for tables in policies.values() for market in tables):
        pricing = (tables.get(market) or tables.get(CATCH_ALL_MARKET) for tables in policies.values())
        if recording := [policy for policy in pricing if policy and policy.provenance.config]:
            try:
                configs[market] = Config.model_validate(_together(recording))
            except ValidationError as error:
                raise InputError(
                    f"The config recorded for {recording[0].market} is not valid. Give --config."
                ) from error
    if not configs:
        raise InputError("No policy records a config, so the log's columns are not known. Give --config.")
    if len({(config.columns.market, config.columns.product) for config in configs.values()}) > 1:
        raise InputError("The policies were trained with different market or product columns. Give --config.")
    return configs


def _together(policies: Sequence[Policy]) -> dict[str, Any]:
    """One config for these products' policies. It has no ladder, since nothing is trained."""
    tables = [{key: value for key, value in recorded_config(each).items() if key != "ladder"} for each in policies]
    if len(tables) == 1:
        return tables[0]
    if not all(table.get("columns", {}).get("product") for table in tables):
        raise InputError(
            f"{policies[0].market} has several policies. Give one for each market, or choose with --product."
        )
    own = {
        policy.product: {key: value for key, value in table.items() if key not in ("product", "file", "currency")}
        for policy, table in zip(policies, tables, strict=True)
    }
    shared = {key: tables[0][key] for key in _OF_THE_LOG if key in tables[0]}
    return shared | {"columns": shared["columns"] | {"cost": None}, "features": {}, "products": own}
