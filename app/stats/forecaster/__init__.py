"""The default model, `auto`: observations in, one posterior out. docs/accuracy.md writes out its formulas."""
