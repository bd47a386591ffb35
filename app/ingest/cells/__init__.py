"""Reads what a cell holds: a number, a label, a time or a period."""
