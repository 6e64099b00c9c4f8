"""Errors, array types, threads and safe writing: what every layer uses."""
