"""The likelihood of the records under a model of wear, and the numbers that maximise it.

For inspection records, read in this order:

- `chain`: the continuous-time Markov chain that is fitted.
- `markov` and `hidden`: its log likelihood, where visits show its state and where they do not.
- `uniformisation`: the matrix exponentials that both need.
- `parameters`, `log_odds` and `unlogged`: the chain's unknown numbers as one vector.
- `maximum`: the search for the likeliest vector.
- `intervals`: the confidence intervals around it.

`weibull` does all of this for lifetimes.

Throughout, ``x_gradient`` has the shape of ``x``, and holds the derivatives of the log likelihood with respect to it.
"""
