"""Read what a user's function returned into the fields of a fit."""
