"""Runs jobs: the queue of tasks, their leases, and the executor that hands steps to workers."""
