"""Tests of a fit against its records, and the verdict that follows from them."""
