"""Let ``python -m ecg_helpers`` stand for the command."""

from .cli import main

raise SystemExit(main())
