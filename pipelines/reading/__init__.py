"""From a call and its files to a plan, and the stages that the plan runs on each batch."""
