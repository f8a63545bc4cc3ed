"""Which devices can be measured here. Each check raises what asv records as a skip."""

import os
import sys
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
    """It refuses at once what would give no result, or one without the fastest baseline."""
    os.environ.setdefault("CUDA_DEVICE_ORDER", "PCI_BUS_ID")  # as nvidia-smi, which names the GPU
    import torch

    device = next((name for name in GPUS if getattr(torch, name).is_available()), None)
    if device is None:
        raise ValueError(
            f"PyTorch {torch.__version__} finds no GPU. It needs a CUDA build that suits "
            "its driver: see docs/benchmarks.md."
        )
    try:
        _run_a_kernel(device)
    except RuntimeError as error:
        raise ValueError(
            f"PyTorch {torch.__version__} cannot run on this GPU: see docs/benchmarks.md. {error}"
        ) from None
    if device in JAX_PLATFORMS and sys.platform == "linux":  # elsewhere JAX has no CUDA build
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the workers need its memory
        try:
            require_jax(device)
        except NotImplementedError as missing:
            raise ValueError(f'{missing}. Use `make gpu`, or: pip install "jax[cuda13]"') from None
    return device


def _run_a_kernel(device: str) -> None:
    """A GPU counts as available even if the build has no code for it."""
    import torch

    torch.ones(1, device=device).add(1).item()
