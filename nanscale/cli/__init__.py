"""The command line."""

from nanscale.cli.commands import main, program

__all__ = ["main", "program"]
