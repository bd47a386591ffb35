"""Writes the shards and the manifest of each layout."""
