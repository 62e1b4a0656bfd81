"""Tests of a fit against its records, and the verdict that follows from them.

- `residuals`: what happened in each gap between visits, beside what the fitted chain forecast.
- `significance`: what a check is, and when a difference counts.
- `checks` and `lifetime_checks`: the checks of a chain, and those of a Weibull distribution.
- `survival`: the observed and the fitted survival curve.
- `trials` and `search`: the search for a kind of chain that fits better.
- `parts`: the part of the records that the chain fits worst.
- `back_test`: a forecast of later records from earlier ones.
- `verdict`: all the checks together, with advice.
"""
