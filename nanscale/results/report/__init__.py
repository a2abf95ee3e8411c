"""A result for people to read: the self-contained report.html, and a brief for the terminal."""
