"""Tests of the assumptions behind a forecast, one module each."""
