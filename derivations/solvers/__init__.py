"""From the rules of a process to its measures."""
