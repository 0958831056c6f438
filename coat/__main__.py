"""The `coat` command's process, also started by `python -m coat`."""

from coat import cli
from policy_store.collector import collect_seldom


def main() -> None:
    collect_seldom()
    cli.main()


if __name__ == "__main__":
    main()
