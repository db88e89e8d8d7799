"""Running the `por` program."""
