"""The pipelines that the commands run, and running them on a runner."""
