"""What moved between commits: the cases' levels, their steps, and the indices over them."""
