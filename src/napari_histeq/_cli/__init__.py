"""The `histeq` command. Until there is work to do, it imports nothing slow."""

from .commands import main

__all__ = ["main"]
