"""What the dashboard knows of this project's own suites. Any other benchmark is shown plainly."""

GRADIENT_TIME = "gradient.Gradient.time_gradient"
FLOOR_TIME = "gradient.Floor.time_floor"
DIFFERENCE = "gradient.Agreement.track_difference"
FLOAT32_ERROR = "gradient.Precision.track_float32_error"
FLOOR_RATIO = "ratios.Floor.track_ratio"
AUTOGRAD_RATIO = "ratios.Autograd.track_ratio"
BUILT_RATIO = "ratios.Built.track_ratio"
COMPILATION = "gradient.Compilation.track_seconds"
DEVICE_COPIES, DEVICE_WAITS = "device.Step.track_copies", "device.Step.track_waits"
REFERENCE = "reference.Reference.time_workload"
REFERENCE_CASE = (("workload", "blas"),)
# Their draws are outer folds, which share training rows.
REAL_PROBLEMS = ("diabetes", "Hitters", "College", "chem_proc_yield", "meats", "permeability_qsar")
FOLD_OVERLAP = 1 / 4  # an outer fold's test rows over its training rows
BASELINES = {
    "autograd": "autograd through the D×D solve",
    "autograd-same-form": "autograd through the same form",
    "jax": "compiled JAX",
    "jax-plain": "compiled JAX with its ready-made solve",
    "torch-compile": "torch.compile",
}
