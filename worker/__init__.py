"""One loop that runs tasks, in each of Celery's pool processes or in the children of `longlift serve`."""
