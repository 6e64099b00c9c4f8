"""Self-contained HTML pages, which a browser draws from the data that they hold."""

from .pages import cohort_page, recording_page, with_labels

__all__ = ["cohort_page", "recording_page", "with_labels"]
