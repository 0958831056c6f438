"""The one reader of tables. It finds cells and where they came from, and gives them no meaning."""
