"""The report command."""


def report() -> None:
    """Write an HTML report."""
