"""One market's parsed rows on disk."""

import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from policy_store.errors import CoatError
from trainer.offers.spellings import commonest


@dataclass
class Partition:
    """One market's parsed rows, in files that keep the log's order."""

    spellings: Counter[str] = field(default_factory=Counter)
    files: list[Path] = field(default_factory=list)
    sales: int = 0
    """At a markup above zero."""

    @property
    def market(self) -> str:
        return commonest(self.spellings)

    @property
    def rows(self) -> int:
        return self.spellings.total()

    def add(self, rows: pl.DataFrame, file: Path) -> None:
        self.spellings.update(dict(rows["market"].value_counts().iter_rows()))
        self.sales += int((rows["accepted"] & (rows["markup"] > 0)).sum())
        rows.drop("market").write_parquet(file, compression="lz4")
        self.files.append(file)

    def read(self) -> pl.DataFrame:
        if not os.access(self.files[0], os.R_OK):  # The reader may be a worker on another machine.
            raise CoatError(
                f"Its worker cannot read {self.files[0].parent}. "
                "Give --scratch a folder that every worker sees at the same path, as the same user."
            )
        return pl.read_parquet(self.files, glob=False)

    def sample(self, most: int) -> pl.DataFrame:
        """Rows drawn at random, in random order, but the same each time. One file is in memory at once."""
        drawn = np.random.default_rng(0).choice(self.rows, min(most, self.rows), replace=False)
        places, parts, start = np.sort(drawn), [], 0
        for file in self.files:
            rows = pl.read_parquet(file, glob=False)
            parts.append(rows[places[(places >= start) & (places < start + len(rows))] - start])
            start += len(rows)
        return pl.concat(parts)[np.searchsorted(places, drawn)]
