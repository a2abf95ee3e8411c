"""The command line."""

from nanscale.cli.commands import main

__all__ = ["main"]
