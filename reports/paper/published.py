"""The medians that Maroni, Cannelli and Piga (2023) report, and our names for their methods."""

RECIPE = "multiridge-paper"
DEFAULT = "multiridge"
UNGUARDED = "multiridge-neither"

NAMES = {
    RECIPE: "the paper's recipe",
    DEFAULT: "our default",
    "ridge": "Ridge",
    "lasso": "LASSO",
    "elastic-net": "Elastic Net",
    "least-squares": "least squares",
    "oracle": "the oracle",
}
SAFEGUARDS = {
    UNGUARDED: "neither",
    "multiridge-gamma-only": "Γ alone",
    "multiridge-mu-only": "μ alone",
    RECIPE: "Γ with μ",
}

# Test R² by number of features, read off their figure to about ±0.003.
FEATURES = {
    RECIPE: {800: 0.977, 1000: 0.967, 1100: 0.956, 1200: 0.938, 1300: 0.882, 1400: 0.798},
    "lasso": {800: 0.972, 1000: 0.952, 1100: 0.928, 1200: 0.884, 1300: 0.824, 1400: 0.757},
    "ridge": {800: 0.956, 1000: 0.896, 1100: 0.841, 1200: 0.792, 1300: 0.734, 1400: 0.694},
}

LPV = {"least-squares": 0.18, "ridge": 0.21, "lasso": 0.88, "elastic-net": 0.86, RECIPE: 0.91}
