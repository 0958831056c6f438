"""Business constraints: their kinds are in `kinds/`, behind the interface in `base.py`.

`training/guardrails.py` binds a config's constraints for training, and `verification.py` holds a finished policy to
them. Both translate a constraint with its `bind` method and check the result with `optimiser/checker.py`.
"""
