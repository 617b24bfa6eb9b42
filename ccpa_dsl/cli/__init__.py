"""The commands. They parse arguments and print; what they need is imported when they run."""
