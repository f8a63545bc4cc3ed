"""The probability that each feature's effect is not negligible.

Propagation gives each coefficient a z, which assumes independent rows of equal noise. That serves
the fit, which the blend guards, but not a probability. So `evidence` corrects each z by a sandwich
variance and learns the prior anew, and `related` first removes the correlation between rows that
are grouped or ordered.
"""
