"""Writes results for people: as sentences, plots, reports and spreadsheets."""
