"""The commands that need the trainer, one file each, with a `run(args)`."""
