"""What the dashboard knows of this project's own suites. Any other benchmark is shown plainly."""

GRADIENT_TIME = "gradient.Gradient.time_gradient"
FLOOR_TIME = "gradient.Floor.time_floor"
DIFFERENCE = "gradient.Agreement.track_difference"
FLOAT32_ERROR = "gradient.Precision.track_float32_error"
FLOOR_RATIO = "ratios.Floor.track_ratio"
AUTOGRAD_RATIO = "ratios.Autograd.track_ratio"
BUILT_RATIO = "ratios.Built.track_ratio"
JAX_RATIO = "ratios.FastestJax.track_ratio"
GPU_RATIO = "ratios.Gpu.track_ratio"
ANALYTIC, FASTEST_JAX, ONE_SPLIT = "analytic", "jax-fastest", "one split"
OLDER = "analytic-older"  # our gradient, where the newest core has no time
DEFAULTS = (ANALYTIC, "multiridge", "multiridge-auto")  # the methods of ours that a user gets
# The gradient's paired ratios, each with what its parameters leave unsaid.
PAIRED = {
    AUTOGRAD_RATIO: {"work": ONE_SPLIT, "dtype": "float64", "device": "cpu"},
    BUILT_RATIO: {"work": "one split, built", "dtype": "float64", "device": "cpu"},
    JAX_RATIO: {"baseline": FASTEST_JAX, "device": "cpu"},
    GPU_RATIO: {"work": ONE_SPLIT},
}
# Each work and precision, with the overview's name for it.
SETTINGS = [
    (ONE_SPLIT, "float64", "float64"),
    (ONE_SPLIT, "float32", "float32"),
    ("five folds", "float64", "5 folds in float64"),
    ("five folds", "float32", "5 folds in float32"),
    ("one split, built", "float64", "later steps in float64"),
    ("one split, built", "float32", "later steps in float32"),
]
# The overview's ranges of cost, each with a pattern for its benchmarks and one for its rivals.
_FIT_TIMES = r"accuracy\.\w+\.track_seconds|scaling\.Fit|fit_ratios\.\w+\.track_ratio"
COSTS = {
    "Time of the default fit, over RidgeCV's": (_FIT_TIMES, "ridge|RidgeCV"),
    "Time of the default fit, over LassoCV's": (_FIT_TIMES, "lasso|LassoCV"),
    "Time of the classifier, over the quickest logistic regression's": (_FIT_TIMES, "logistic.*"),
    "Memory of the default fit, over RidgeCV's": (r"fit_ratios\..*memory_ratio", "RidgeCV"),
    "Memory of a gradient, over the leanest rival's": (r"(gradient|scaling)\..*_memory", ".*"),
}
# The headings of Scaling's menu, by the module that a suite is in.
GROUPS = {
    "gradient": "One gradient",
    "scaling": "Steps and whole fits",
    "structured": "Many targets",
    "cluster": "Data larger than memory",
    "ratios": "Paired ratios",
    "counts": "Instructions",
    "device": "Traffic to a device",
}
IN_FLOAT32 = "Float32"  # ends the name of a suite that repeats another in that precision
COMPILATION = "gradient.Compilation.track_seconds"
REFERENCE = "reference.Reference.time_workload"
REFERENCE_CASE = (("workload", "blas"),)
# Their draws are outer folds, which share training rows.
REAL_PROBLEMS = (
    *("diabetes", "Hitters", "College", "chem_proc_yield", "meats", "permeability_qsar"),
    *("ames", "tate_text", "NCI60", "coffee"),
)
CLASS_PROBLEMS = (
    *("wine", "breast_cancer", "digits", "fgl", "OJ"),
    *("attrition", "ad_data", "hpc_data", "pd_speech"),
)
FOLD_OVERLAP = 1 / 4  # an outer fold's test rows over its training rows
BASELINES = {
    "autograd": "the paper's autograd",
    "autograd-same-form": "autograd in our form",
    "jax": "compiled JAX",
    "jax-plain": "plain compiled JAX",
    FASTEST_JAX: "JAX at its fastest",
    "torch-compile": "torch.compile",
}
IN_JAX = ("jax", "jax-plain")  # the fastest JAX is at least as fast as these
# The overview's picture has these only where they are the fastest. Scaling has them all.
ALSO_RAN = ("analytic-torch", "autograd-same-form", "jax-plain", "torch-compile", "floor")
