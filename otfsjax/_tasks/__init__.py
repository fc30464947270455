"""The tasks. Each has a job, a measure, a report and a run."""
