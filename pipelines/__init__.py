"""File readers, the batch jobs and the `f0` command. Import `cli` for `cli.main(argv)`."""
