"""The kinds of business constraint. Each is one class, with its config keys, validation, translation and messages."""
