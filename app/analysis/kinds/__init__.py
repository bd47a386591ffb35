"""The kinds of job. A new one is a module here and a line in `app.analysis.dispatch`."""
