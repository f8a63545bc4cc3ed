"""Tuning from one decomposition: the default fit, and penalties for each target.

Rows are read (`sample`, `copies`), cleared of the unpenalised columns (`partialled`) and decomposed
(`spectrum`). `candidates` proposes penalties, `unseen` gives their residuals on unseen rows, and
`blend` weighs them.

Variances are in units of the noise's, so a coefficient's prior variance is 1/λ². Targets have the
shape (B, M, n): B separate problems, each with M targets that share their penalties, on n rows.
"""
