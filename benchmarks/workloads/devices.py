"""Which devices can be measured here. Each check raises what asv records as a skip."""

import json
import os
import subprocess
import sys
import warnings
from importlib.util import find_spec

GPUS = ["cuda", "mps"]
JAX_PLATFORMS = {"cuda": "gpu"}


def require_device(device: str, dtype: str) -> None:
    if device == "cpu":
        return
    import torch

    if not getattr(torch, device).is_available():
        raise NotImplementedError(f"no {device} device")
    if (device, dtype) == ("mps", "float64"):
        raise NotImplementedError("mps has no float64")


def require_jax(device: str) -> None:
    if not find_spec("jax"):
        raise NotImplementedError("jax is not installed")
    if device == "cpu":
        return
    import jax

    try:
        jax.devices(JAX_PLATFORMS[device])
    except (KeyError, RuntimeError):
        raise NotImplementedError(f"JAX has no {device} device") from None


def gpu_to_measure() -> str:
    """Refuse at once what would give no result, and warn if the fastest baseline cannot run.

    A short-lived process tries the GPU, since one in exclusive mode serves one process at a time.
    """
    os.environ.setdefault("CUDA_DEVICE_ORDER", "PCI_BUS_ID")  # as nvidia-smi, which names the GPU
    probe = subprocess.run([sys.executable, "-P", __file__], capture_output=True, text=True)
    if probe.returncode:
        raise ValueError(
            probe.stderr.strip() or f"The test of the GPU died with status {probe.returncode}."
        )
    device, why_no_jax = json.loads(probe.stdout.splitlines()[-1])
    if why_no_jax:
        advice = 'To time it too, use `make gpu`, or: pip install "jax[cuda13]"'
        warnings.warn(f"{why_no_jax}, so its cases are skipped. {advice}", stacklevel=1)
    return device


def _working_gpu() -> str:
    import torch

    device = next((name for name in GPUS if getattr(torch, name).is_available()), None)
    if device is None:
        sys.exit(
            f"PyTorch {torch.__version__} finds no GPU. It needs a CUDA build that suits "
            "its driver: see docs/benchmarks.md."
        )
    try:  # a GPU counts as available even if the build has no code for it
        torch.ones(1, device=device).add(1).item()
    except RuntimeError as error:
        sys.exit(
            f"PyTorch {torch.__version__} cannot run on this GPU: see docs/benchmarks.md. {error}"
        )
    return device


def _why_no_jax(device: str) -> str:
    if device in JAX_PLATFORMS and sys.platform == "linux":  # elsewhere JAX has no CUDA build
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # or it takes most of the memory
        try:
            require_jax(device)
        except NotImplementedError as missing:
            return str(missing)
    return ""


if __name__ == "__main__":
    gpu = _working_gpu()
    print(json.dumps([gpu, _why_no_jax(gpu)]))
