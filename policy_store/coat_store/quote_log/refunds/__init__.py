"""The refund rows of sales files. Each is an event, and the log holds totals, so a ledger adds each of them once."""
