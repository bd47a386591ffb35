"""Warns when the values suggest that the file was misread or is incomplete."""
