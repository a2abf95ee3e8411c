"""A result for people to read: report.html, which needs nothing else, and a brief version."""
