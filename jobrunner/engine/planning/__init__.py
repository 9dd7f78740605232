"""From a job and its inputs to stages that are ready to run."""
