"""Reads a user's file into panel shards.

A file is cut into blocks; each block is parsed and its rows are split among partitions by a hash of
the unit; each partition is pivoted into shards. No step holds more than a block or a partition.
"""
