"""Ways to choose the first centres, one in each file. `nanscale.seeding` exports them."""
