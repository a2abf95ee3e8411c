"""The one relocation loop, and the three kinds of prototype that it moves."""
