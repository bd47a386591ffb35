"""The site for people: its routes, templates and scripts."""
