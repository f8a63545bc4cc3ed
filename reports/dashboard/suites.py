"""What the dashboard knows of this project's own suites. Any other benchmark is shown plainly."""

GRADIENT_TIME = "gradient.Gradient.time_gradient"
FLOOR_TIME = "gradient.Floor.time_floor"
DIFFERENCE = "gradient.Agreement.track_difference"
FLOAT32_ERROR = "gradient.Precision.track_float32_error"
FLOOR_RATIO = "ratios.Floor.track_ratio"
AUTOGRAD_RATIO = "ratios.Autograd.track_ratio"
BUILT_RATIO = "ratios.Built.track_ratio"
JAX_RATIO = "ratios.FastestJax.track_ratio"
FIT_RATIO = "fit_ratios.DefaultFit.track_ratio"
GPU_RATIO = "ratios.Gpu.track_ratio"
# The overview's name for each work and precision that it shows.
SETTINGS = {
    ("one split", "float64"): "float64",
    ("one split", "float32"): "float32",
    ("five folds", "float64"): "5-fold cross-validation",
    ("one split, built", "float64"): "later steps",
}
IN_FLOAT32 = "Float32"  # ends the name of a suite that repeats another in that precision
COMPILATION = "gradient.Compilation.track_seconds"
DEVICE_COPIES, DEVICE_WAITS = "device.Step.track_copies", "device.Step.track_waits"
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
FASTEST_JAX = "jax-fastest"
BASELINES = {
    "autograd": "autograd through the D×D solve",
    "autograd-same-form": "autograd through the same form",
    "jax": "compiled JAX",
    "jax-plain": "compiled JAX with its ready-made solve",
    FASTEST_JAX: "compiled JAX, in the fastest of several ways to write it",
    "torch-compile": "torch.compile",
}
