"""Tests of a fit against its records, and the verdict that follows from them.

- `residuals`: what happened in each gap between visits, beside what the fitted chain forecast.
- `significance`: what a check is, and when a difference counts.
- `checks` and `lifetime_checks`: the checks of a chain, and those of a Weibull distribution.
- `survival`: the observed and the fitted survival curve.
- `remedies`: the search for a kind of chain that fits better.
- `verdict`: all the checks together, with advice.
"""
