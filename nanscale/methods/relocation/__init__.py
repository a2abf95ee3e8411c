"""The one relocation loop, and the kinds of prototype that it moves."""
