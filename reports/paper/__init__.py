"""The paper's experiments: their code, their tables, and the verdict on each claim."""
