"""Ways to choose the first centres. `nanscale.seeding` is their public face."""
