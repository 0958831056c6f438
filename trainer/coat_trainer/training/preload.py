"""What a worker process of `coat train` loads while the command is still starting and reading the log."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module


def load_models() -> None:
    """Load what training needs into a worker process of its own, in which no user's model will run.

    XGBoost would load scikit-learn and with it pandas, for wrappers that are not used. That is half of the time.
    """
    # Training holds BLAS to one thread, and the others would spin while their library loads.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.disable()  # What is loaded stays, so no collection need scan it, now or later.
    hidden = "sklearn" not in sys.modules
    with suppress(ImportError):  # The job then fails with it, and says why.
        if hidden:
            sys.modules["sklearn"] = None  # type: ignore[assignment]  # Importing it then raises ImportError.
        import_module("coat_trainer.training.jobs")
        import_module("coat_trainer.training.pages.page")
    if hidden:
        del sys.modules["sklearn"]
    gc.freeze()
    gc.enable()
