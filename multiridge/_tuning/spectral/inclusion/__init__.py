"""The probability that each feature's effect is not negligible.

Propagation gives each coefficient a z, which assumes independent rows of equal noise. That serves
the fit, which the blend guards, but not a probability. So `evidence` corrects each z by a sandwich
variance and learns the prior anew. `substitutes` allows for correlated columns, and `dependence`
for exactly dependent ones. For rows that are grouped or ordered, `related` first removes their
correlation, by `whitening` or `autoregression`. In a series, `persistence` says for which targets,
`feedback` says for which columns, and `stability` catches an overfit that whitening leaves.
"""
