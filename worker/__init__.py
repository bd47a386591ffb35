"""The two ways to run tasks. Both call `app.services.runner.run_next`."""
