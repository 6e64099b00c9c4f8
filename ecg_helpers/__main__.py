"""Let ``python -m ecg_helpers`` stand for the command."""

from .cli import program

raise SystemExit(program())
