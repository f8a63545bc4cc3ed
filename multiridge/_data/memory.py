"""A refusal in good time of work that this machine's memory cannot hold."""

import os


def check_fits(n_bytes: float, what: str, remedy: str) -> None:
    if not hasattr(os, "sysconf"):
        return
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if n_bytes > installed:
        raise ValueError(
            f"{what} is too large: it needs about {n_bytes / 1e9:,.0f} GB of memory, and this "
            f"machine has {installed / 1e9:,.0f} GB. {remedy}"
        )
