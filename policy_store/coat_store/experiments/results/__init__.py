"""What an experiment's arms earned: the totals that the rollup keeps, and their comparison."""
