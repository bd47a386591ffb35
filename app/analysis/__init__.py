"""Plans each kind of job, asks a source for what it needs, and describes what the statistics found."""
