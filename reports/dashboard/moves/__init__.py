"""What moved between commits: chains of pairs, their steps, and the indices over them."""
