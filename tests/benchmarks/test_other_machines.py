"""Machines that the tests do not run on, through stand-ins for what differs there."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import torch

from multiridge.benchmarks import gradient, ratios, scaling
from multiridge.benchmarks.harness import machine, profiles, runner
from multiridge.benchmarks.harness.measure import relative_error
from multiridge.benchmarks.harness.workers import Worker, serve
from multiridge.benchmarks.workloads import baselines, cases, devices
from multiridge.reports import cli, commands

ROOT = Path(__file__).parents[2]
needs_a_shell = pytest.mark.skipif(not shutil.which("make"), reason="it runs make and sh")


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Puts a shell script first on the path."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MAKEFLAGS", raising=False)

    def write(name, script):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return write


def pip_calls(folder, program, target, script=""):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    for venv in (".venv", ".venv/gpu"):
        program(f"{venv}/bin/python", f'echo "$@" >> calls\n{script}')
        program(f"{venv}/bin/multiridge", "")
    subprocess.run(["make", target, "PYTHON=true"], cwd=folder, check=True, capture_output=True)
    return [call for call in (folder / "calls").read_text().splitlines() if " pip " in call]


@needs_a_shell
@pytest.mark.parametrize("script", ["", 'case "$*" in *index-url*) exit 1; esac'])
def test_linux_gets_the_cpu_build_of_pytorch_or_else_pypis(tmp_path, program, script):
    program("uname", "echo Linux")
    first, second = pip_calls(tmp_path, program, "bench", script)
    assert first.endswith("/whl/cpu torch==2.13.0") and second.endswith(".[bench]")


@needs_a_shell
def test_make_gpu_installs_the_cuda_builds(tmp_path, program):
    def install(driver, capability):
        program("nvidia-smi", f'case "$*" in *driver*) echo {driver};; *) echo {capability}; esac')
        return pip_calls(tmp_path, program, "gpu")

    for too_old in [("535.54.03", "8.6"), ("580.65.06", "7.0")]:
        with pytest.raises(subprocess.CalledProcessError):
            install(*too_old)
    assert install("580.65.06", "12.0") == ["-m pip install --editable .[bench] jax[cuda13]"]


@needs_a_shell
@pytest.mark.parametrize("target", ["install", "test", "lowest", "bench", "gpu"])
def test_make_builds_the_kernel_again_only_if_a_source_is_newer(tmp_path, program, target):
    build = "multiridge/_core/kernel.so"
    script = f'case "$1" in -c) echo .so;; setup.py) touch {build}; echo >> builds;; esac'
    sources = ["setup.py", "multiridge/_core/kernel.pyx"]
    for name in (*sources, "pyproject.toml", ".ci/lowest.py"):
        program(name, "")
        os.utime(tmp_path / name, (1, 1))
    for venv in (".venv", ".venv/gpu", ".venv/lowest"):
        program(f"{venv}/bin/python", script)
        program(f"{venv}/bin/multiridge", "")
        program(f"{venv}/.installed", "")

    def builds():
        subprocess.run(["make", "-f", ROOT / "Makefile", target], cwd=tmp_path, check=True)
        return (tmp_path / "builds").read_text().count("\n")

    assert [builds(), builds()] == [1, 1]
    for count, source in enumerate(sources, 2):
        os.utime(tmp_path / build, (10 * count, 10 * count))
        os.utime(tmp_path / source, (10 * count + 1, 10 * count + 1))
        assert builds() == count


@needs_a_shell
def test_an_old_python_is_refused_before_it_makes_a_venv(tmp_path, program):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.version_info = (3, 9)")
    program("python3", f'PYTHONPATH="{tmp_path}" exec "{sys.executable}" "$@"')
    made = subprocess.run(["make", "bench"], cwd=tmp_path, capture_output=True, text=True)
    assert "PYTHON=python3.12" in made.stderr and not (tmp_path / ".venv").exists()


@needs_a_shell
def test_the_machine_is_named_after_the_gpu_that_is_visible(program, monkeypatch):
    program("nvidia-smi", 'case "$1" in --id=1) echo T4;; *) echo A100; esac')
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1,0")
    assert machine.describe()["gpu"] == "T4"


def test_torch_compile_is_skipped_without_pythons_headers(program, tmp_path, monkeypatch):
    program("g++", "")
    monkeypatch.setattr(sysconfig, "get_path", lambda _: tmp_path)
    with pytest.raises(NotImplementedError, match="headers"):
        baselines.require_method("torch-compile")


def test_the_suites_load_without_jax_and_skip_its_cases(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['jax'] = None")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with Worker(ROOT) as worker:
        (job,) = profiles.select(worker.benchmarks(), "full", r"Built.time.*'jax', 10\)")
        assert worker.run(job).reason == "jax is not installed"


def test_asv_is_left_to_start_its_processes_as_the_system_allows():
    assert json.loads((ROOT / "asv.conf.json").read_text()).get("launch_method") != "forkserver"


@pytest.mark.parametrize("suite", [scaling.StepThreads, scaling.FitThreads])
def test_thread_counts_are_skipped_where_blas_takes_no_limit(suite, monkeypatch):
    monkeypatch.setattr(scaling, "threadpool_info", lambda: [{"user_api": "openmp"}])
    with pytest.raises(NotImplementedError, match="no limit"):
        suite().setup(suite.params[0][0], 1)


@pytest.fixture
def cuda(monkeypatch):
    """The CPU, under that name. It gives the platforms that JAX was asked for."""
    import jax

    def second_example(n_features, dtype, device):
        case = cases.second_example(n_features, dtype)
        X, Y, lambdas = map(torch.as_tensor, (case.X, case.Y, case.lambdas))
        return replace(case, X=X, Y=Y, lambdas=lambdas, device=device)

    asked, real = [], jax.devices
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(jax, "devices", lambda name: asked.append(name) or real("cpu"))
    monkeypatch.setattr(gradient, "second_example", second_example)
    monkeypatch.setattr(devices, "_run_a_kernel", lambda _: None)
    monkeypatch.setenv("CUDA_DEVICE_ORDER", "PCI_BUS_ID")
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    yield asked
    gradient.prepared.cache_clear()
    gradient._check_once.cache_clear()


@pytest.mark.parametrize("dtype", gradient.DTYPES)
@pytest.mark.parametrize("baseline", ["jax", "autograd-same-form"])
def test_a_baseline_runs_on_the_gpu_in_its_precision(cuda, baseline, dtype):
    ratios.Gpu().setup(baseline, 10, dtype, "cuda")
    ours, theirs = (gradient.prepared(m, 10, dtype, "cuda")() for m in ("analytic", baseline))
    assert theirs.dtype == dtype and relative_error(theirs, ours) < 1e-4
    # JAX is asked for the device, and puts five arrays on it for each check and to be timed.
    assert cuda == ["gpu"] * {"float64": 11, "float32": 16}[dtype] * (baseline == "jax")


@needs_a_shell
def test_the_driver_and_tf32_are_recorded(program, monkeypatch):
    program("nvidia-smi", "echo 580.65; echo 580.65")
    monkeypatch.setattr(sys, "platform", "linux")
    assert {"driver": "580.65", "tf32": "off"}.items() <= serve.conditions("")["optional"].items()
    monkeypatch.setattr(torch.backends.cuda, "matmul", SimpleNamespace(fp32_precision="tf32"))
    assert serve.conditions("")["optional"]["tf32"] == "on"


def test_the_gpu_run_has_every_case_of_that_device_and_its_own_folder(cuda, listing, monkeypatch):
    def run(core, folder, profile, patterns):
        jobs = profiles.select(listing, profile, *patterns)
        measured.extend(jobs)
        assert folder == Path("multiridge-gpu/results")
        return runner.Run(None, None, jobs, [], [])

    measured = []
    monkeypatch.setattr(runner, "run", run)
    monkeypatch.setattr(commands, "report", lambda *_: 0)
    monkeypatch.setattr(commands, "check_writable", lambda _: None)
    monkeypatch.setenv("MULTIRIDGE_CACHE", "unused")
    assert cli.main(["bench", "--gpu"]) == 0
    assert {job.values[-1] for job in measured} == {"'cuda'"}
    paired = {job.values[::2] for job in measured if job.name.startswith("ratios.Gpu")}
    assert paired == {(repr(b), repr(d)) for b in baselines.BASELINES for d in gradient.DTYPES}


def test_the_gpu_run_refuses_at_once_what_would_not_be_fair(cuda, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(devices, "find_spec", lambda _: None)
    with pytest.raises(ValueError, match=r"jax\[cuda13\]"):
        devices.gpu_to_measure()
    monkeypatch.setattr(devices, "_run_a_kernel", Mock(side_effect=RuntimeError("no kernel image")))
    with pytest.raises(ValueError, match="cannot run on this GPU.*no kernel image"):
        devices.gpu_to_measure()
    for name in devices.GPUS:
        monkeypatch.setattr(getattr(torch, name), "is_available", lambda: False)
    with pytest.raises(ValueError, match="finds no GPU"):
        devices.gpu_to_measure()
