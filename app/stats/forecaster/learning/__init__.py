"""Learns a prior from a company's past experiments."""
