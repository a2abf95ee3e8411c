"""The clustering estimators, and how a fit is put together from seeding, search and relocation."""
