"""A fitted model: a preparation, components of one family, and a tree of clusters over them."""
