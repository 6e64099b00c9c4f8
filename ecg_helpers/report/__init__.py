"""Self-contained HTML pages. Importing this loads Matplotlib."""

from .pages import cohort_page, recording_page

__all__ = ["cohort_page", "recording_page"]
