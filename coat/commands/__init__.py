"""The subcommands. Each imports what is heavy inside its function, so that `coat --help` stays fast."""
