"""Gives each column its role, and parses the rows accordingly."""
