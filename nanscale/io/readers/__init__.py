"""From whatever a user has to a `Table`. Each module knows one kind of input."""
