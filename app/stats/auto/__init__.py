"""The default model. `blend.py` makes one mixture of its parts, and docs/accuracy.md writes it out."""
