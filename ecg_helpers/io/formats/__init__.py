"""A reader for each binary file format."""
