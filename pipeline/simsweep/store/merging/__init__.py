"""Bring the fits of several parts and stores together: read them, sort them by tile, and unite them."""
