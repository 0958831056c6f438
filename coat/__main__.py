"""`python -m coat` is the `coat` command."""

from coat.cli import main

if __name__ == "__main__":
    main()
