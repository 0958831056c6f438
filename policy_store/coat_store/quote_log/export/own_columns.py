"""The names of the columns that an export adds. The trainer reads them, and need not load SQL to do so."""

TRACING_COLUMNS = ("quote_id", "quoted_at", "policy_version")
"""Every release's exports have these columns, by which the trainer knows one. `quote_id` is each row's own id."""
BOOKING, REFUNDED, MARKUP_CHANGED = "quote_booking", "quote_refunded", "quote_markup_changed"
"""With these the trainer finds one offer in two exports, and tells which knew more. Release 0.1.0 wrote none."""
REVISED_AT = "quote_revised_at"
"""When a later report last changed the offer. Of two exports' rows, this tells the corrected one."""
QUANTITY, SPARE_QUANTITY = "quantity", "quote_quantity"
"""The number sold. It goes by the second name where a config has another use for the first."""
PROPENSITY, UNIT = "quote_propensity", "quote_unit"
"""What an experiment knew of an offer. They are also written to a config's propensity and group columns."""
