"""Stored datasets: their manifests, shards and uploaded files, and the stores that hold the bytes."""
