"""The way in for programs and commands, to live or whole-file separation."""
