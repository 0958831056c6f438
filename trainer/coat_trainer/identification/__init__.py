"""Whether a log shows the effect of price: which offers decide, what spoils a log, and sensitivity to confounding."""
